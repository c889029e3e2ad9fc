import urllib.request

from monitoring.metrics.server import Metrics


def test_a_scraper_follows_a_session(console):
    with Metrics("127.0.0.1:0") as metrics:
        instructor, _ = console(observers=[metrics])
        for _ in range(3):
            instructor.do("step")
        instructor.until(lambda state: state["step"] == 3)
        with urllib.request.urlopen(f"http://{metrics.address}/metrics") as answer:
            assert "hcng_steps_total 3.0" in answer.read().decode()
        instructor.finish()

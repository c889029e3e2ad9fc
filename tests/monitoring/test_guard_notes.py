"""Where the guard's notes go. They are written by hand here, so that nothing depends on how it decides."""

import json
from html import escape
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hcng_base.errors import InputError
from hcng_sim import Guard, Simulation, load_case
from monitoring.feed import Publisher, wire
from monitoring.feed.subscriber import Subscriber
from monitoring.feed.watching import readable_lines
from monitoring.guard_news import GuardNews
from monitoring.guard_notes import ACTING, ADVISING, CLEAR, FAILED, WARNING, GuardNote, Move, Threat
from monitoring.metrics import Metrics
from monitoring.report import write_report
from sim.control.link import Decision, Link
from sim.runs.loop import Loop
from sim.runs.new_run import new_records

CASE = """
format = 1
name = "valley"
time = { hours = 2, step_s = 600 }

[gas]
relative_density = 0.6
hhv_mj_kg = 52.0
nodes = [{ name = "entry", p_max_bar = 55 }, { name = '<b>"x"', p_min_bar = 30 }]
pipes = [{ name = "main", from = "entry", to = '<b>"x"', length_km = 20, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "supply", node = "entry", pressure_bar = 50 }]
loads = [{ name = "demand", node = '<b>"x"', power_mw = 1000 }]
"""
SUPPLY = "source/supply/pressure_bar"
TOWN = 'node/<b>"x"/pressure_bar'
LOW = Threat("pressure", TOWN, -1, 30.0, 3000, 28.0, True)
HIGH = Threat("pressure", "node/entry/pressure_bar", 1, 55.0, 4800, 60.0, True)
NOTES = [
    GuardNote(600, WARNING, (LOW,)),
    GuardNote(1200, ACTING, (LOW,), (Move(SUPPLY, 50, 51, 1200),)),
    GuardNote(1800, ACTING, (LOW,), (Move(SUPPLY, 50, 53, 1800),)),
    GuardNote(2400, CLEAR),
    GuardNote(3600, FAILED, reason="<i>lost</i>"),
    GuardNote(4800, ACTING, (LOW._replace(breaks_s=9000), HIGH), (Move(SUPPLY, 50, 60, 4800),)),
    GuardNote(5400, CLEAR),
]


class Scripted(Link):
    """Gives the notes as a replay does."""

    def __init__(self, after_step=lambda frame: None):
        self.applied = after_step

    def decide(self, observation):
        note = next((note for note in NOTES if note.time_s == observation.time_s), None)
        return Decision({move.setpoint: move.given for move in note.moves}, guard=note) if note else Decision()


@pytest.fixture
def play(tmp_path):
    def played(observers=(), out=None, **options):
        (tmp_path / "case.toml").write_text(CASE)
        simulation = Simulation(load_case(tmp_path / "case.toml"))
        with new_records(out, False, simulation, {"deviation": "model", "seed": 0, "days": 1}, Guard()) as records:
            Loop(simulation, controller=Scripted(**options), observers=observers, guard_mode="act", **records).run()

    return played


def test_the_report_says_what_came_of_each_intervention_also_after_a_kill(play, tmp_path):
    play(out=(out := tmp_path / "out"))
    (out / "summary.json").write_text('{"complete": false}')
    page = write_report(out).read_text().replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")
    first, second = page.split("<p>01:10 to 01:20</p>")
    assert "interventions 2, changed steps 3, failed steps 1, late steps 0" in first
    assert "<p>00:10 to 00:30</p>" in first
    assert f"{escape(TOWN)} below 30 bar at 00:50: held" in first
    assert f"{SUPPLY} up 3 bar, to 53 bar" in first
    assert 'above 55 bar at 01:20: <strong class="alarm">broken for 10 min' in second
    assert "at 02:30: unknown, as the run ended first" in second
    assert "&lt;i&gt;lost" in second
    assert '<b>"x"' not in page


@pytest.mark.parametrize(
    "damage", ["[]", "{", '{"step":1,"guard":[1]}', '{"step":1,"guard":{"time_s":-5,"state":"clear"}}']
)
def test_a_damaged_journal_is_named(play, tmp_path, damage):
    play(out=(out := tmp_path / "out"))
    (out / "journal.jsonl").write_text(f'{{"format":1}}\n{damage}\n')
    with pytest.raises(InputError, match=r"journal\.jsonl: line 2 is damaged"):
        write_report(out)


def test_a_late_subscriber_fetches_every_note_and_watch_shows_the_news(play):
    with Publisher("tcp://127.0.0.1:0") as publisher:
        play([publisher])
        with Subscriber(publisher.address, frames=False, timeout_s=60) as feed:
            messages = list(feed)
    bodies = [message.body for message in messages if message.topic == "guard"]
    assert list(map(wire.guard_note, bodies)) == NOTES
    assert json.dumps([bodies[3][key] for key in ("step", "threats", "moves")]) == "[4, [], []]"
    lines = [line for line in readable_lines(messages, []) if "  guard: " in line]
    assert [line[:5] for line in lines] == ["00:10", "00:20", "01:00", "01:20"]
    assert f"{TOWN} falls below 30 bar in 40 minutes" in lines[0]


def test_the_metrics_follow_the_notes(play):
    scrapes = []

    def scrape(frame):
        with build_opener(ProxyHandler({})).open(f"http://{metrics.address}/metrics", timeout=30) as response:
            families = text_string_to_metric_families(response.read().decode())
        samples = (sample for family in families for sample in family.samples if "guard" in sample.name)
        scrapes.append(
            {" ".join([it.name.removeprefix("hcng_guard_"), *it.labels.values()]): it.value for it in samples}
        )

    with Metrics("127.0.0.1:0") as metrics:
        play([metrics], after_step=scrape)
        scrape(None)
    assert [step for step, found in enumerate(scrapes, 1) if found["acting"]] == [2, 3, 8]
    assert [found.get(f"time_to_violation_seconds {TOWN}") for found in scrapes[:4]] == [2400, 1800, 1200, None]
    assert scrapes[7][f"time_to_violation_seconds {HIGH.channel}"] == 0
    counts = {"interventions": 2, "changed_steps": 3, "proposals": 0, "failed_steps": 1, "late_steps": 0}
    assert scrapes[-1] == {"acting": 0} | {f"{name}_total": count for name, count in counts.items()}


def test_advice_is_news_only_when_it_has_changed_materially():
    news = GuardNews()
    advised_bar = {600: 52, 1200: 58, 2400: 52.5, 3000: 58, 4800: 57, 6000: 45}
    notes = [GuardNote(time_s, ADVISING, (LOW,), (Move(SUPPLY, 50, bar, 0),)) for time_s, bar in advised_bar.items()]
    assert [note.time_s for note in notes if news.is_news(note)] == [600, 3000, 6000]

"""A subscriber tells a publisher that has vanished from one whose run is only held up."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from monitoring.feed import subscriber
from monitoring.feed.subscriber import FeedError, Subscriber

pytestmark = pytest.mark.slow
PUBLISHER = """
import ctypes, sys, time
from monitoring.feed.publisher import Publisher
from tests.monitoring.conftest import Script

with Publisher("tcp://127.0.0.1:0") as publisher:
    run = Script([0.1] * 5).play(publisher, until=2)
    print(publisher.address, flush=True)
    exec(sys.stdin.readline())
    run.play(publisher)
"""


@pytest.fixture
def followed(monkeypatch):
    """A publisher's process midway through its run, and the rest of its feed."""
    monkeypatch.setattr(subscriber, "_HEARTBEAT_LOST_S", 1.0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PUBLISHER], cwd=Path(__file__).parents[3], **pipes) as process:
        try:
            with Subscriber(process.stdout.readline().strip()) as feed:
                messages = iter(feed)
                assert [next(messages).topic for _ in range(4)] == ["run", "frame", "frame", "frame"]
                yield process, messages
        finally:
            process.kill()


def test_a_publisher_that_stops_without_closing_its_connection_is_given_up(followed):
    process, messages = followed
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(FeedError, match="gave no sign of life for 2 s before all of run"):
        list(messages)


@pytest.mark.parametrize("pause", ["time.sleep(3)", "ctypes.PyDLL(None).sleep(4)"])
def test_a_run_that_is_paused_or_held_up_by_compiled_code_is_followed_to_its_end(pause, followed):
    """`PyDLL` keeps the interpreter's lock, so not even a `status` is sent."""
    process, messages = followed
    print(pause, file=process.stdin, flush=True)
    assert [message.topic for message in messages] == ["frame", "frame", "end"]

"""The feed over real sockets on loopback."""

import json
import re
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from math import nan
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest
import zmq

from hcng_base.errors import InputError
from monitoring.addresses import zmq_address
from monitoring.feed import backlog, wire
from monitoring.feed import publisher as feed
from monitoring.feed.publisher import Publisher
from monitoring.feed.subscriber import FeedError, Subscriber
from monitoring.frames import Violation

ANY_PORT = "tcp://127.0.0.1:*"
FLICKER = [0.3, 0.1]  # an event in every frame, starting with frame 0


@pytest.fixture
def publisher(monkeypatch):
    monkeypatch.setattr(feed, "_JOIN_S", 0)
    with Publisher(ANY_PORT) as publisher:
        yield publisher


@pytest.fixture
def context():
    context, sockets = zmq.Context(), []

    def make(kind):
        sockets.append(socket := context.socket(kind))
        socket.rcvtimeo = 30_000
        return socket

    yield make
    context.destroy(linger=0)


def events_of(messages):
    return [Violation(*map(m.body.get, Violation._fields)) for m in messages if m.topic == "event"]


def assert_whole(messages, run):
    assert [messages[0].topic, messages[-1].topic] == ["run", "end"]
    assert events_of(messages) == run.events
    np.testing.assert_array_equal([m.values.vector for m in messages if m.topic == "frame"], run.rows)
    assert messages[-1].body["summary"] == run.summary


def test_the_documented_client_started_before_the_publisher_sees_a_whole_unpaced_day(script, free_port):
    page = (Path(__file__).parents[3] / "docs" / "live.md").read_text(encoding="utf-8")
    code = next(block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "zmq.SUB" in block)
    code = code.replace("5556", str(free_port)).replace("while True:", "print(flush=True)\nwhile True:")
    run = script([0.3] + [0.1] * 1440, padding=2000)
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as client:
        try:
            client.stdout.readline()
            with Publisher(f"tcp://127.0.0.1:{free_port}") as publisher:
                run.play(publisher)
            lines = client.communicate(timeout=60)[0].splitlines()
        finally:
            client.kill()
    assert lines[:4] == ["0 0.3", "begin hvf town", "60 0.1", "end hvf town"]
    assert len(lines) == 1441 + 2


def test_a_subscriber_that_joins_at_step_10_gets_the_violation_of_step_0_once(script, publisher):
    run = script([0.3] * 3 + [0.1] * 15 + [0.3] * 3).play(publisher, until=10)
    with Subscriber(publisher.address, timeout_s=30) as subscriber:
        stream = iter(subscriber)
        messages = [next(stream)]
        run.play(publisher)
        messages += stream
    assert_whole(messages, run)
    events = [
        (m.body["seq"], m.body["state"], m.body["step"], m.body["cut_short"]) for m in messages if m.topic == "event"
    ]
    assert events == [(0, "begin", 0, False), (1, "end", 3, False), (2, "begin", 18, False), (3, "end", 20, True)]


def test_a_subscriber_that_pauses_past_every_queue_gets_each_event_once(script, monkeypatch):
    """The run is played to its end while nobody reads, so a publisher that waited for its subscriber would hang."""
    monkeypatch.setattr(feed, "_QUEUE_MESSAGES", 50)
    monkeypatch.setattr(backlog, "_SPILL_BYTES", 1000)
    monkeypatch.setattr(backlog, "_FRAME_MEMORY_BYTES", 2 << 20)
    run = script(FLICKER * 2000, padding=1000)
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.address, timeout_s=30) as subscriber:
        run.play(publisher, until=5)
        stream = iter(subscriber)
        messages = [next(stream)]
        run.play(publisher)
        messages += stream
    assert events_of(messages) == run.events
    steps = [m.body["step"] for m in messages if m.topic == "frame"]
    assert subscriber.missed_frames == 4000 - len(steps) > 0
    assert steps == sorted(set(steps))
    np.testing.assert_array_equal([m.values.vector for m in messages if m.topic == "frame"], run.rows[steps])


def test_closing_waits_for_subscribers_that_are_behind(script, monkeypatch):
    monkeypatch.setattr(feed, "_HOLD_S", 60)
    run = script(FLICKER * 400, padding=300)
    with ThreadPoolExecutor() as pool, Publisher(ANY_PORT) as publisher:
        run.play(publisher, until=790)
        streams = [iter(Subscriber(publisher.address, timeout_s=30)) for _ in range(3)]
        firsts = [next(stream) for stream in streams]
        rests = [pool.submit(list, stream) for stream in streams]
        run.play(publisher)
    for first, rest in zip(firsts, rests, strict=True):
        assert_whole([first, *rest.result()], run)


def test_a_subscriber_that_outstays_the_publisher_is_told_what_it_lacks(script, publisher, monkeypatch):
    monkeypatch.setattr(feed, "_HOLD_S", 0.05)
    script(FLICKER * 600).play(publisher)
    with Subscriber(publisher.address, timeout_s=30) as subscriber:
        stream = iter(subscriber)
        next(stream)
        publisher.close()
        with pytest.raises(FeedError, match="went away before all of run"):
            list(stream)


def test_a_second_run_is_numbered_afresh_and_never_mixed_with_the_first(script, publisher):
    script(FLICKER * 3).play(publisher, until=3)
    with Subscriber(publisher.address, timeout_s=30) as early:
        stream = iter(early)
        next(stream)
        second = script(FLICKER * 2).play(publisher)
        with pytest.raises(FeedError, match="another run"):
            list(stream)
    assert_whole(list(Subscriber(publisher.address, timeout_s=30)), second)


def test_fetching_by_hand_as_the_docs_describe(script, publisher, context):
    run = script([0.1, nan, 0.1], node='<b>"x"</b>\\').play(publisher)
    socket = context(zmq.SUB)
    socket.connect(publisher.address)

    def fetch(request):
        socket.subscribe(request)
        topic, page, *values = socket.recv_multipart()
        assert topic == request
        return json.loads(page, parse_constant=pytest.fail)["messages"], values

    (about,), _ = fetch(b"fetch/run/0/me")
    assert [channel["name"] for channel in about["channels"]] == run.info.channels.names
    assert about["limits"][0] == {
        **{"kind": "hvf", "channel": 'node/<b>"x"</b>\\/hvf', "side": "upper"},
        **{"bound": 0.2, "tolerance": 0.0005, "reach": None},
    }
    frames, (values,) = fetch(b"fetch/frame/1/me")
    envelope = {"v": 1, "run": run.info.run_id, "seq": 1, "wall_time_s": ANY}
    assert frames[0] == envelope | {"topic": "frame", "step": 1, "time_s": 60, "violated": ["hvf"]}
    np.testing.assert_array_equal(np.frombuffer(values, "<f8").reshape(2, -1), run.rows[1:])
    assert fetch(b"fetch/event/1/me")[0] == [
        envelope
        | {"topic": "event", "state": "end", "step": 2, "kind": "hvf", "element": '<b>"x"</b>\\'}
        | {"channel": 'node/<b>"x"</b>\\/hvf', "start_s": 60, "end_s": 60, "worst": None, "limit": 0.2}
        | {"cut_short": False}
    ]
    assert fetch(b"fetch/event/2/me")[0] == fetch(b"fetch/frame/999999999999999/me")[0] == []


def test_malformed_and_oversized_requests_leave_the_feed_working(script, publisher, context):
    run = script(FLICKER * 5).play(publisher, until=4)
    socket = context(zmq.XSUB)
    socket.connect(publisher.address)
    for request in (b"", b"junk", b"\x01fetch/", b"\x01fetch/event/-1/x", b"\x01fetch/\xff/0/", b"\x01fetch/end/0/ok"):
        socket.send(request)
    assert socket.recv_multipart()[0] == b"fetch/end/0/ok"
    socket.send(b"x" * 100_000)
    run.play(publisher)
    assert_whole(list(Subscriber(publisher.address, timeout_s=30)), run)


def test_answers_that_nobody_reads_do_not_pile_up(script, publisher, context, monkeypatch, eventually):
    monkeypatch.setattr(feed, "_UNREAD_BYTES", 2 << 20)
    run = script(FLICKER * 50, padding=2000).play(publisher)
    greedy, answered = context(zmq.SUB), 0
    greedy.rcvhwm, greedy.rcvbuf = 1, 4096
    greedy.connect(publisher.address)
    for k in range(100):
        greedy.subscribe(b"fetch/frame/0/%03d" % k)
    greedy.subscribe(b"status")
    eventually(lambda: greedy.poll(0))
    time.sleep(0.3)
    while greedy.poll(100):
        answered += greedy.recv_multipart()[0].startswith(b"fetch")
    assert 0 < answered < 30  # of 1 MiB each: the allowance, and what the system's buffers take
    assert_whole(list(Subscriber(publisher.address, timeout_s=30)), run)


def test_the_event_log_holds_bounded_memory():
    log = backlog.MessageLog()
    tracemalloc.start()
    for k in range(100_000):
        log.append(b"%0200d" % k)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 3 << 20  # of 20 MB
    assert [int(log.page(k)[0]) for k in (0, 255, 256, 99_999)] == [0, 255, 256, 99_999]
    log.close()


@pytest.mark.parametrize(
    ("header", "message"),
    [(json.dumps({"v": wire.VERSION + 1}), "speaks version 2"), ("<html>", "not hcng-sim's feed"), ("[]", "not hcng")],
)
def test_a_foreign_publisher_is_refused(context, header, message):
    socket = context(zmq.XPUB)
    socket.bind(ANY_PORT)
    with Subscriber(socket.last_endpoint.decode(), timeout_s=30) as subscriber:
        while socket.recv() != b"\x01status":
            pass
        socket.send_multipart([b"status", header.encode()])
        with pytest.raises(FeedError, match=message):
            list(subscriber)


def test_a_publisher_that_is_still_planning_keeps_a_subscriber_from_timing_out(script, monkeypatch):
    monkeypatch.setattr(feed, "_STATUS_S", 0.02)
    run = script(FLICKER)
    with ThreadPoolExecutor() as pool, Publisher(ANY_PORT) as publisher:
        messages = pool.submit(list, Subscriber(publisher.address, timeout_s=1.0))
        time.sleep(1.2)
        run.play(publisher)
        assert_whole(messages.result(), run)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("127.0.0.1:5556", "expected tcp://HOST:PORT"),
        ("tcp://127.0.0.1", "expected tcp://HOST:PORT"),
        ("ipc://feed", "expected tcp://HOST:PORT"),
        ("tcp://127.0.0.1:70000", "up to 65535"),
        ("tcp://*:5556", "`insecure=True`"),
        ("tcp://[::]:5556", "`insecure=True`"),
        ("tcp://192.0.2.1:5556", "`insecure=True`"),
        ("tcp://localhost.example:5556", "`insecure=True`"),
    ],
)
def test_a_bad_or_exposed_address_is_refused_before_any_socket_is_made(monkeypatch, address, message):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be made"))
    for end in (Publisher, Subscriber):
        with pytest.raises(InputError, match=message):
            end(address)


def test_which_addresses_pass():
    assert zmq_address("tcp://*:5556", "it", insecure=True) == ("0.0.0.0", 5556)
    assert zmq_address("tcp://localhost:*", "it", insecure=False) == ("127.0.0.1", 0)
    assert str(zmq_address("tcp://[::1]:5556", "it", insecure=False)) == "[::1]:5556"


def test_a_busy_port_is_refused_and_a_closed_one_is_free_again(busy_port, free_port):
    with pytest.raises(InputError, match=r"already in use.*give a free port"):
        Publisher(f"tcp://127.0.0.1:{busy_port}")
    for _ in range(2):
        with Publisher(f"tcp://localhost:{free_port}") as publisher:
            assert publisher.address == f"tcp://127.0.0.1:{free_port}"
    assert "feed" not in [thread.name for thread in threading.enumerate()]

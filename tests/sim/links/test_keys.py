"""CURVE on the controller link and the feed, on loopback."""

import json
from pathlib import Path

import pytest

from hcng_sim import ControllerClient, FeedError, InputError, Publisher, Subscriber, load_case, run


@pytest.fixture
def keys(cli):
    """The stranger knows the simulator's public key, but its own has been withdrawn."""
    assert cli("keys", "keys", "--client", "rig", "--client", "stranger").status == 0
    Path("keys/simulator/stranger.key").unlink()
    return Path("keys").resolve()


def test_only_a_known_controller_joins(keys, serve, pipeline, caplog):
    address, done = serve(load_case(pipeline), 2, keys=keys / "simulator")
    for folder in (None, keys / "stranger"):
        with ControllerClient(address, keys=folder, timeout_s=0.7) as client, pytest.raises(TimeoutError):
            next(iter(client))
    with ControllerClient(address, keys=keys / "rig") as client:
        for _ in client:
            client.command({})
    summary, _ = done.result()
    assert (summary["fallback_steps"], summary["controller"]["joins"]) == (0, 1)
    assert summary["controller"]["unknown_keys"] >= 1
    assert "whose key is unknown" in caplog.text


def test_only_a_known_subscriber_follows_the_feed(keys, cli, pipeline):
    with Publisher("tcp://127.0.0.1:0", keys=keys / "simulator") as publisher:
        run(load_case(pipeline), observers=[publisher])
        with Subscriber(publisher.address, keys=keys / "stranger") as feed, pytest.raises(FeedError, match="refused"):
            next(iter(feed))
        keyless = cli("watch", publisher.address, "--timeout", 1)
        known = cli("watch", publisher.address, "--keys", keys / "rig", "--json", "--timeout", 60)
    assert (keyless.status, keyless.out) == (2, "")
    assert "--keys" in keyless.err
    assert json.loads(known.out.splitlines()[-1])["summary"]["steps"] == 120


def test_clients_are_added_and_keys_are_never_replaced(keys, cli):
    before = (keys / "simulator/own.key_secret").read_bytes()
    assert cli("keys", "--client", "plc", "--json").summary == {"folders": ["keys/plc"]}
    assert [cli("keys", "--client", name).status for name in ("plc", "../up", "simulator")] == [2, 2, 2]
    assert (keys / "simulator/own.key_secret").read_bytes() == before
    assert {path.stat().st_mode & 0o077 for path in keys.glob("*/own.key_secret")} == {0}


def test_the_wrong_folder_is_explained(keys):
    with pytest.raises(InputError, match="a client's keys"):
        Publisher("tcp://127.0.0.1:0", keys=keys / "rig")
    (keys / "simulator/rig.key").write_text('public-key = "short"')
    with pytest.raises(InputError, match="no valid public key"):
        Publisher("tcp://127.0.0.1:0", keys=keys / "simulator")
    (keys / "simulator/rig.key").unlink()
    with pytest.raises(InputError, match="admits no client"):
        Publisher("tcp://127.0.0.1:0", keys=keys / "simulator")

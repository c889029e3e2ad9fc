"""The Modbus server, driven by pymodbus's own client on loopback."""

import csv
import io
import math
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from hcng_sim import InputError, ModbusLink, Observer, Recording, Simulation, load_case, load_plan, replay, run
from sim.control.link import ControllerError
from sim.links import modbus, modbus_map
from sim.links.modbus_map import RegisterMap, State

PAGE = (Path(__file__).parents[3] / "docs/modbus.md").read_text(encoding="utf-8")
PRESSURE, INJECTION = "source/supply/pressure_bar", "station/electrolyser/commanded_inject_kg_s"


class Rig:
    """A client that knows only the exported map, a simulation that it steps by hand, and the link's clock."""

    def __init__(self, link, simulation):
        self.link, self.simulation, self.now_s = link, simulation, 0.0
        rows = csv.DictReader(io.StringIO(RegisterMap(simulation.observe()).csv()))
        self.rows = {(row["table"], row["name"]): row for row in rows}
        self.client = ModbusTcpClient("127.0.0.1", port=int(link.address.rpartition(":")[2]), timeout=60)

    def monotonic(self):
        return self.now_s

    def _find(self, table, name):
        return int(self.rows[table, name]["address"]), self.client.DATATYPE[self.rows[table, name]["type"].upper()]

    def read(self, name):
        address, kind = self._find("input", name)
        return self.client.convert_from_registers(self.client.read_input_registers(address, count=2).registers, kind)

    def write(self, name, value):
        address, kind = self._find("holding", name)
        return self.client.write_registers(address, self.client.convert_to_registers(value, kind))

    def drive(self, bar, heartbeat):
        self.write(PRESSURE, bar)
        self.write(f"drive/{PRESSURE}", 1)
        return self.write("heartbeat", heartbeat)

    def advance(self):
        return self.simulation.step(self.link.decide(self.simulation.observe()).setpoints)

    def step(self, after_s=0.0):
        self.now_s += after_s
        self.link.applied(self.advance())
        return round(self.read("node/entry/pressure_bar"), 3), self.read("state")


@pytest.fixture
def idle(pipeline):
    with ModbusLink("127.0.0.1:0", watchdog_ms=20, wait_s=0) as link:
        rig = Rig(link, Simulation(load_case(pipeline)))
        with rig.client:
            yield rig


@pytest.fixture
def rig(idle, monkeypatch):
    """Paced."""
    monkeypatch.setattr(modbus, "time", idle)
    idle.link.start(idle.simulation, True)
    return idle


def test_every_register_holds_what_the_map_says(rig):
    rig.step()
    seen = rig.simulation.observe()
    header = {"format": 1, "state": State.FALLBACK, "step": 2, "time_s": 120, "fallback_steps": 1, "error_mw": 0}
    expected = (
        header
        | {"run": 1, "guard_changes": 0}
        | dict(seen.frame)
        | {f"planned/{name}": value for name, value in seen.setpoints.items()}
    )
    found = {name: rig.read(name) for table, name in rig.rows if table == "input"}
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-30, nan_ok=True)


def test_the_watchdog_falls_back_and_the_client_rejoins(rig, caplog):
    rig.drive(52, heartbeat=7)
    assert rig.step(after_s=0.019) == (52, State.DRIVEN)
    rig.write("heartbeat", 7)  # a scanner that outlives its program
    assert [rig.step(after_s=0.002) for _ in range(3)] == 3 * [(50, State.FALLBACK)]
    assert caplog.text.count("heartbeat did not change within 20 ms") == 1
    rig.client.close()
    rig.write("heartbeat", 1)
    assert rig.step() == (52, State.DRIVEN)
    assert (rig.read("fallback_steps"), rig.link.finish()["watchdog_trips"]) == (3, 1)


def test_writes_wait_for_the_heartbeat_and_a_set_point_can_be_handed_back(rig):
    rig.drive(52, heartbeat=1)
    rig.client.write_register(2, 0x4258)  # half of 54.0
    assert rig.step() == (52, State.DRIVEN)
    rig.client.write_register(1, 2)
    assert rig.step() == (54, State.DRIVEN)
    rig.client.write_registers(0, [0, 3, 0x4258, 0, 0, 0])
    assert rig.step() == (50, State.DRIVEN)


def test_lockstep_drops_an_answer_to_another_step(idle):
    idle.link.start(idle.simulation, False)
    idle.drive(52, heartbeat=1)
    assert [idle.step(), idle.step()] == [(52, State.DRIVEN), (50, State.FALLBACK)]
    idle.drive(53, heartbeat=2)
    assert idle.step() == (50, State.FALLBACK)
    idle.drive(53, heartbeat=4)
    assert idle.step() == (53, State.DRIVEN)


def test_a_client_sees_what_the_sensors_show(idle, pipeline):
    pipeline.write_text(pipeline.read_text() + '[[sensors]]\ntarget = "node/entry/pressure_bar"\ndelay_s = 60\n')
    idle.simulation = Simulation(load_case(pipeline))
    idle.link.start(idle.simulation, False)
    idle.drive(52, heartbeat=1)
    assert [idle.step()[0], idle.step()[0], idle.step()[0]] == [50, 52, 50]


def test_the_server_stays_until_its_client_has_read_that_the_run_ended(rig):
    rig.drive(52, heartbeat=1)
    with ThreadPoolExecutor(1) as pool:
        steps = pool.submit(lambda: [rig.link.applied(rig.advance()) for _ in range(120)] and rig.link.finish())
        while rig.read("state") != State.ENDED:
            time.sleep(0.001)
        assert steps.result(60)["watchdog_trips"] == 0


def test_bad_requests_are_refused_while_the_run_goes_on(rig):
    rig.drive(52, heartbeat=1)
    assert rig.drive(math.nan, heartbeat=2).exception_code == 3
    assert rig.client.write_registers(5, [0, 0]).exception_code == 2
    assert rig.client.read_input_registers(60000).exception_code == 2
    assert rig.client.write_coil(0, True).exception_code == 1
    for garbage in (b"\0\1\0\0\0\6\1\x10", b"\0\1\0\0\0\3\1\x10\0", bytes(range(256)) * 40):
        with socket.create_connection(rig.client.socket.getpeername()) as other:
            other.sendall(garbage)
    assert rig.step() == (52, State.DRIVEN)
    assert rig.step(after_s=0.021) == (50, State.FALLBACK)
    assert rig.link.finish()["refused_requests"] == 3


def test_every_function_that_is_not_served_gets_exception_1(rig):
    """Each request is well formed where the standard defines one, so that only its function can be at fault."""
    bodies = {7: "", 8: "0000abcd", 11: "", 12: "", 17: "", 24: "0000", 43: "0e0100", 15: "000000010101"}
    bodies |= {5: "0000ff00", 20: "0706000100000001", 21: "0906000100000001abcd"}
    with socket.create_connection(rig.client.socket.getpeername(), timeout=60) as plc:
        for function in sorted(set(range(1, 128)) - {3, 4, 6, 16, 22, 23}):
            request = bytes([9, function]) + bytes.fromhex(bodies.get(function, "00000001"))
            plc.sendall(bytes([0, function, 0, 0, 0, len(request)]) + request)
            assert plc.recv(300) == bytes([0, function, 0, 0, 0, 3, 9, function + 0x80, 1])


@pytest.mark.parametrize(("address", "count"), [(6, 1), (0, 7), (65535, 2)])
def test_function_23_writes_nothing_if_it_cannot_read(address, count, rig):
    drive_54_bar = {"write_address": 0, "values": [0, 1, 0x4258, 0, 0, 1]}
    assert rig.client.readwrite_registers(read_address=address, read_count=count, **drive_54_bar).exception_code == 2
    assert rig.client.read_holding_registers(0, count=6).registers == [0] * 6
    assert rig.step() == (50, State.FALLBACK)
    assert rig.client.readwrite_registers(read_address=2, read_count=1, **drive_54_bar).registers == [0x4258]
    assert rig.step() == (54, State.DRIVEN)


@pytest.mark.parametrize("drive", [0, 1])
def test_a_client_that_forgets_to_drive_its_set_points_is_warned_of(drive, rig, caplog):
    rig.write(PRESSURE, 52)
    rig.write(f"drive/{PRESSURE}", drive)
    rig.write("heartbeat", 1)
    rig.step()
    rig.link.finish()
    assert ("none took effect" in caplog.text) == (not drive)


def test_among_many_days_a_heartbeat_of_the_day_before_is_no_answer(idle, pipeline):
    with idle.link.series():
        for day in (1, 2):
            with idle.link.series(), pytest.raises(ControllerError, match="no Modbus client answered"):
                idle.link.start(Simulation(load_case(pipeline)), False)
            assert (idle.read("run"), idle.read("state")) == (day, State.WAITING)
            idle.drive(52, heartbeat=1)
            idle.link.finish()
            assert idle.read("state") == State.BETWEEN_DAYS
    with pytest.raises(InputError, match="open another"):
        idle.link.start(idle.simulation, False)


def test_the_server_is_busy_until_the_run_begins(idle):
    assert idle.client.read_input_registers(0).exception_code == 6


def test_a_port_in_use_is_refused_until_its_link_closes(idle):
    with pytest.raises(InputError, match="in use"):
        ModbusLink(idle.link.address)
    idle.link.finish()
    with ModbusLink(idle.link.address) as again:
        assert again.address == idle.link.address


def test_an_address_beyond_loopback_needs_the_flag(monkeypatch):
    opened = []
    monkeypatch.setattr(modbus, "Server", lambda address, access: opened.append(address) or sys.exit())
    with pytest.raises(InputError, match=r"no authentication.*`insecure=True`"):
        ModbusLink("0.0.0.0:5020")
    assert not opened
    with pytest.raises(SystemExit):
        ModbusLink("0.0.0.0:5020", insecure=True)
    assert opened == [("0.0.0.0", 5020)]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--modbus=5020", "expected HOST:PORT"),
        ("--modbus=127.0.0.1:0 --watchdog-ms=0", "above 0"),
        ("--watchdog-ms=5", "need --modbus"),
        ("--modbus=127.0.0.1:0", "hcng-sim[modbus]"),
    ],
)
def test_bad_options_and_a_missing_pymodbus_get_advice(options, advice, cli, pipeline, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus.server", None)
    done = cli("run", pipeline, "--controller=none", *options.split())
    assert (done.status, advice in done.err) == (2, True), done.err


def test_a_case_too_large_for_modbus_is_refused(cli, pipeline, monkeypatch):
    monkeypatch.setattr(modbus_map, "REGISTERS", 30)
    done = cli("registers", pipeline)
    assert (done.status, "input registers" in done.err) == (2, True)


def test_a_run_that_nobody_answers_completes_and_fails_its_criterion(cli, pipeline):
    options = "--modbus=127.0.0.1:0", "--modbus-wait=0", "--watchdog-ms=1", "--max-missed-deadlines=0"
    done = cli("run", pipeline, "--controller=none", *options)
    assert (done.status, "fallback_steps is 120" in done.err) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [None, 60_000])
def test_the_documented_client_holds_the_hvf_until_it_is_killed(speed, cli, plan_file, monkeypatch):
    """The link's clock stands still while the client lives, so that a busy machine cannot trip the watchdog."""

    class Killer(Observer):
        now_s = 0.0

        def monotonic(self):
            self.now_s += client.poll() is not None
            return self.now_s

        def observe(self, frame):
            while speed and 0 < frame.step <= 300 and link._heartbeat != frame.step and client.poll() is None:
                time.sleep(0.001)
            if frame.step == 300:
                client.kill()
                client.wait()

    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    Path("registers.csv").write_text(cli("registers", "demo").out, encoding="utf-8")  # exported without the plan
    monkeypatch.setattr(modbus, "time", killer := Killer())
    with ModbusLink("127.0.0.1:0", watchdog_ms=500) as link:
        code = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1].replace("5020", link.address.rpartition(":")[2])
        client = subprocess.Popen([sys.executable, "-c", code])
        try:
            summary = run(case, plan, speed=speed, controller=link, observers=[killer], out="driven")
        finally:
            client.kill()
            client.wait()
    assert (summary["complete"], summary["fallback_steps"], summary["watchdog_trips"]) == (True, 1140, 1)
    driven, alone = Recording.open("driven"), Simulation(case, plan)
    planned = np.array([alone.frame.vector, *(alone.step().vector for _ in range(1440))])
    hvf, injection, power = map(
        driven.info.channels.place, ("node/town/hvf", INJECTION, "unit/ccgt/commanded_power_mw")
    )
    assert driven.frames[100:301, hvf] == pytest.approx(0.05, abs=0.002)
    assert planned[100:301, hvf] != pytest.approx(0.05, abs=0.002)
    np.testing.assert_array_equal(driven.frames[301:, injection], planned[301:, injection])
    np.testing.assert_array_equal(driven.frames[:, power], planned[:, power])
    replay("driven", out="again")
    np.testing.assert_array_equal(Recording.open("again").frames, driven.frames)

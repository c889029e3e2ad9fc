"""What a controller in another process learns of the guard."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from pymodbus.client import ModbusTcpClient

from hcng_sim import ControllerLink, ModbusLink, Observer, load_case, run

SUPPLY = "source/supply/pressure_bar"
COMMANDED = "source/supply/commanded_pressure_bar"


@pytest.mark.parametrize("command", [{SUPPLY: 25.0}, {}], ids=["its own", "left to the case"])
def test_a_set_point_that_the_guard_changed_has_that_reason(sagging, wire, command):
    case = load_case(sagging)
    with ControllerLink("tcp://127.0.0.1:0", deadline_ms=60_000, wait_s=60) as link, ThreadPoolExecutor() as pool:
        running = pool.submit(run, case, controller=link, guard=True, keep_frames=True)
        controller = wire(link.address).join()
        results = [controller.command(command) for _ in range(controller.description["steps"])]
        summary = running.result()
    asked = run(case, controller=lambda seen: command, keep_frames=True).to_dataframe()[COMMANDED]
    changed = list(asked != summary.to_dataframe()[COMMANDED])[1:]
    assert any(changed)
    assert [result["setpoints"].get(SUPPLY, {}).get("reason") == "guard" for result in results] == changed
    assert summary["controller"]["adjusted_setpoints_by_reason"]["guard"] == sum(changed)


def test_a_modbus_register_counts_the_guards_changes(sagging):
    class Poller(Observer):
        """The registers show a step once its frame has been observed."""

        def note_health(self, health):
            if health.timed_steps and health.timed_steps < 24:
                counts.append(client.read_input_registers(14, count=2).registers[1])

    case = load_case(sagging)
    counts = []
    with ModbusLink("127.0.0.1:0", watchdog_ms=1, wait_s=0) as link:
        port = int(link.address.rpartition(":")[2])
        with ModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
            summary = run(case, controller=link, guard=True, keep_frames=True, observers=[Poller()])
    changed = run(case, keep_frames=True).to_dataframe()[COMMANDED] != summary.to_dataframe()[COMMANDED]
    assert any(counts)
    assert counts == list(changed)[1:-1]

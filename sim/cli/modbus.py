"""The Modbus options of `hcng-sim run`, and `hcng-sim registers`."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hcng_base.errors import InputError
from sim.cli.flags import passed_as
from sim.cli.options import CaseName, PlanFile

if TYPE_CHECKING:
    from sim.control.link import Link


@dataclass(frozen=True)
class ModbusOptions:
    modbus: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Serve Modbus TCP, which has no authentication, to a controller.")
    ] = None
    watchdog_ms: Annotated[
        float | None, Option(metavar="N", help="Fall back after this long without a Modbus heartbeat (1000).")
    ] = None
    modbus_wait: Annotated[
        float | None, Option(metavar="SECONDS", help="Wait this long for the first heartbeat (30).")
    ] = None

    def open(self, links: ExitStack, other: "Link | None", insecure: bool) -> "Link | None":
        """The run's one outside controller: the Modbus link if it was asked for, or else `other`."""
        timing = {"watchdog_ms": self.watchdog_ms, "wait_s": self.modbus_wait}
        given = {key: value for key, value in timing.items() if value is not None}
        if self.modbus is None:
            if given:
                raise InputError("--watchdog-ms and --modbus-wait need --modbus HOST:PORT; add it, or leave them out")
            return other
        if other:
            raise InputError("a run has one outside controller; leave out either --modbus or --controller")
        from sim.links.modbus import ModbusLink

        with passed_as(address="modbus", wait_s="modbus_wait"):
            return links.enter_context(ModbusLink(self.modbus, insecure=insecure, **given))


def registers(case: CaseName, plan_file: PlanFile = None) -> None:
    """Print a case's Modbus register map as CSV. --plan adds the plan's own channels at the end."""
    from dispatch.plan import load_plan
    from scenarios.loading import load_case
    from sim.cli.compiling import compile_notice
    from sim.engine.simulation import Simulation
    from sim.links.modbus_map import RegisterMap

    loaded = load_case(case)
    with compile_notice():
        simulation = Simulation(loaded, load_plan(plan_file, loaded) if plan_file else None)
    print(RegisterMap(simulation.observe()).csv(), end="")

"""The options that choose a controller: in Python, or in another process."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hcng_base.errors import InputError, suggest
from sim.cli.live import LiveOptions
from sim.cli.modbus import ModbusOptions
from sim.cli.options import CONTROLLERS
from sim.cli.output import printing_to_stderr

if TYPE_CHECKING:
    from sim.control.link import Link
    from sim.many_days.contenders import Contender

log = logging.getLogger(__name__)
_PACED_SHARE = 0.5  # of a step's wall time, which leaves the rest for the plant


@dataclass(frozen=True)
class ControllerOptions:
    deadline_ms: Annotated[
        float | None,
        Option(metavar="N", help="For each answer: 1000, or half a paced step if less; 20000 for Python on many days."),
    ] = None
    wait_s: Annotated[
        float | None, Option("--controller-wait", metavar="SECONDS", help="For the first controller to join (10).")
    ] = None
    fallback: Annotated[
        str | None, Option(metavar="affine|hold", help="Without an answer: the plan (default), or the last set-points.")
    ] = None

    def open(self, links: ExitStack, controller: str, live: LiveOptions, step_s: int) -> "Link | None":
        given: dict[str, Any] = {key: value for key, value in vars(self).items() if value is not None}
        if "://" not in controller:
            if given.keys() - {"deadline_ms"} or (given and controller in CONTROLLERS):
                raise InputError(
                    "--deadline-ms, --controller-wait and --fallback need --controller tcp://HOST:PORT (for the first, "
                    "FILE.py:NAME will do); add it, or leave them out"
                )
            return None if controller in CONTROLLERS else self._in_python(controller)
        from sim.links.zeromq import DEADLINE_MS, ControllerLink

        if live.speed:
            interval_s = step_s / live.speed
            given.setdefault("deadline_ms", min(DEADLINE_MS, 1000 * _PACED_SHARE * interval_s))
            if given["deadline_ms"] > 1000 * interval_s:
                log.warning("Warning: --deadline-ms is longer than a paced step, so a slow controller delays the run")
        return links.enter_context(ControllerLink(controller, keys=live.keys, insecure=live.insecure, **given))

    def _in_python(self, controller: str) -> "Link":
        from sim.control.user_code import CodeLink, NamedCode
        from sim.many_days.contenders import Contender
        from sim.many_days.watchdog import RunWatchdog

        with printing_to_stderr():
            link = CodeLink(NamedCode(controller))
        if self.deadline_ms is None:
            return link
        return RunWatchdog(link, Contender.of(link.code, self.deadline_ms).deadline_ms / 1000)


def require_controller_form(controller: str, *others: str) -> None:
    """Refuse a word that is no built-in controller, no address and no code."""
    if controller not in others and ":" not in controller and not controller.endswith(".py"):
        raise InputError(
            f"there is no controller {controller!r}; {suggest(controller, others)} "
            "(or give FILE.py:NAME, MODULE:NAME or tcp://HOST:PORT)"
        )


@dataclass(frozen=True)
class ContenderOptions:
    """The controller of many days."""

    controller: Annotated[str, Option(metavar="NAME", help="affine, FILE.py:NAME, MODULE:NAME or tcp://HOST:PORT.")] = (
        "affine"
    )
    keys: Annotated[Path | None, Option(metavar="DIR", help="The simulator's folder from `hcng-sim keys`.")] = None
    insecure: Annotated[bool, Option("--insecure", help="Allow a link beyond loopback, unencrypted.")] = False

    def linked(self, rig: ModbusOptions) -> bool:
        """Whether the controller is in another process."""
        return "://" in self.controller or rig.modbus is not None

    def open(self, links: ExitStack, remote: ControllerOptions, rig: ModbusOptions, step_s: int) -> "Contender":
        """Load the code, or bind the link's address."""
        from sim.control.user_code import CodeLink
        from sim.many_days.contenders import AFFINE, Contender

        if self.controller == "none":
            raise InputError("--controller none follows no plan, and many days need one; give affine, or your own")
        require_controller_form(self.controller, AFFINE)
        in_python = self.controller != AFFINE and "://" not in self.controller
        live = LiveOptions(keys=self.keys, insecure=self.insecure)
        link = (replace(remote, deadline_ms=None) if in_python else remote).open(links, self.controller, live, step_s)
        link = rig.open(links, link, self.insecure)
        return Contender.of(link.code, remote.deadline_ms) if isinstance(link, CodeLink) else Contender.of(link)

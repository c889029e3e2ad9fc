"""The options of a controller in another process."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hcng_base.errors import InputError
from sim.cli.live import LiveOptions

if TYPE_CHECKING:
    from sim.control.link import Link

log = logging.getLogger(__name__)
_PACED_SHARE = 0.5  # of a step's wall time, which leaves the rest for the plant


@dataclass(frozen=True)
class ControllerOptions:
    deadline_ms: Annotated[
        float | None, Option(metavar="N", help="For each answer (1000, or half a paced step if that is less).")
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
            if given:
                raise InputError(
                    "--deadline-ms, --controller-wait and --fallback need --controller tcp://HOST:PORT; "
                    "add it, or leave them out"
                )
            return None
        from sim.links.zeromq import DEADLINE_MS, ControllerLink

        if live.speed:
            interval_s = step_s / live.speed
            given.setdefault("deadline_ms", min(DEADLINE_MS, 1000 * _PACED_SHARE * interval_s))
            if given["deadline_ms"] > 1000 * interval_s:
                log.warning("Warning: --deadline-ms is longer than a paced step, so a slow controller delays the run")
        return links.enter_context(ControllerLink(controller, keys=live.keys, insecure=live.insecure, **given))

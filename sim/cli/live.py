"""The options for pacing a run and watching it, which `run`, `replay` and `resume` share."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hcng_base.errors import InputError

if TYPE_CHECKING:
    from monitoring.frames import Observer


@dataclass(frozen=True)
class LiveOptions:
    speed: Annotated[float | None, Option(metavar="X", help="Simulated seconds per second; else unpaced.")] = None
    overrun: Annotated[str, Option(metavar="catch-up|slip|stop", help="After a late paced step.")] = "catch-up"
    publish: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Send frames and events by ZeroMQ.")] = None
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")] = None
    keys: Annotated[Path | None, Option(metavar="DIR", help="The simulator's folder from `hcng-sim keys`.")] = None
    insecure: Annotated[bool, Option("--insecure", help="Allow links beyond loopback, unencrypted.")] = False

    def check(self) -> None:
        from sim.runs.pacing import Pacer

        if self.speed is not None:
            Pacer(self.speed, 1, self.overrun)
        elif self.overrun != "catch-up":
            raise InputError("--overrun applies to a paced run; add --speed, or leave it out")

    def open(self, links: ExitStack) -> list["Observer"]:
        from monitoring.feed.publisher import Publisher
        from monitoring.metrics.server import Metrics

        opened: list[Observer] = []
        if self.publish is not None:
            opened.append(links.enter_context(Publisher(self.publish, keys=self.keys, insecure=self.insecure)))
        if self.metrics is not None:
            opened.append(links.enter_context(Metrics(self.metrics)))
        return opened

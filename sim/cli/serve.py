"""`hcng-sim serve`."""

import json
import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hcng_base.errors import InputError, suggest
from sim.cli.guard import GuardOptions
from sim.cli.options import CONTROLLERS, Deviation, EventsFile, Folder, Overwrite, PlanFile, grouped

if TYPE_CHECKING:
    from sim.console.session import Session

log = logging.getLogger(__name__)
_SPEED = 60.0


@dataclass(frozen=True)
class SessionOptions:
    """None of these applies to a recorded run."""

    exercise: Annotated[
        str | None, Option(metavar="NAME", help="A bundled exercise or its file, which brings its own case.")
    ] = None
    plan: PlanFile = None
    events: EventsFile = None
    controller: Annotated[str | None, Option(metavar="affine|none", help="`none` follows the case's values.")] = None
    deviation: Deviation = None
    seed: Annotated[int | None, Option(min=0, help="Of the random forecast errors and sensor faults (0).")] = None
    speed: Annotated[float | None, Option(metavar="X", help="Simulated seconds per second, to begin with (60).")] = None
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")] = None
    out: Folder = None
    overwrite: Overwrite = False

    def refuse(self, reason: str, *keys: str) -> None:
        for key in keys or vars(self):
            if getattr(self, key) is not None and getattr(self, key) is not False:
                raise InputError(f"--{key} does not apply, since {reason}; leave it out")

    def session(self, case: str | None, links: ExitStack, safety: GuardOptions) -> "Session":
        from dispatch.plan import load_plan
        from scenarios.loading import load_case
        from sim.certification.planning import make_plan
        from sim.cli.live import LiveOptions
        from sim.cli.progress import GuardLog
        from sim.console.session import Session, require_speed
        from sim.console.session_folder import SESSION_FILES
        from sim.engine.weather import require_deviation
        from sim.runs import folders

        if self.controller is not None and self.controller not in CONTROLLERS:
            raise InputError(f"there is no controller {self.controller!r}; {suggest(self.controller, CONTROLLERS)}")
        if self.deviation is not None:
            require_deviation(self.deviation)
        speed = _SPEED if self.speed is None else self.speed
        require_speed(speed)
        if self.out:
            folders.require_free(self.out, SESSION_FILES, self.overwrite)
        observers = LiveOptions(metrics=self.metrics).open(links)
        if self.exercise is not None:
            from sim.training import find_exercise

            self.refuse("an exercise fixes its own day", "plan", "events", "controller", "deviation", "seed")
            safety.refuse("an exercise scores the operator alone")
            guard = None
            exercise = find_exercise(self.exercise)
            if case is not None and load_case(case).fingerprint != exercise.case.fingerprint:
                raise InputError(f"the exercise {exercise.name} is set on its own case, not on {case}; leave CASE out")
            loaded = exercise.case
            plan = exercise.plan()
            deviation = exercise.deviation
            seed = exercise.seed
        elif case is None:
            raise InputError("there is nothing to serve; give a case, a run's folder or --exercise NAME")
        else:
            exercise = None
            loaded = load_case(case, self.events)
            guard = safety.chosen(loaded)
            deviation = self.deviation or "model"
            seed = self.seed or 0
            if self.controller == "none":
                self.refuse("--controller none follows no plan", "plan")
                plan = None
            else:
                plan = load_plan(self.plan, loaded) if self.plan else make_plan(loaded)
        folder = self.out or folders.fresh_path(exercise.name if exercise else loaded.name)
        return Session(
            loaded,
            plan,
            folder,
            overwrite=self.overwrite,
            deviation=deviation,
            seed=seed,
            speed=speed,
            exercise=exercise,
            guard=guard,
            observers=[GuardLog(), *observers],
        )


@grouped
def serve(
    live: SessionOptions,
    safety: GuardOptions,
    case: Annotated[
        str | None, Argument(metavar="[CASE|DIR]", help="A case to operate, or a run's folder.", show_default=False)
    ] = None,
    host: Annotated[str, Option("--host", metavar="HOST", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 8050,
    insecure: Annotated[bool, Option("--insecure", help="Allow a --host beyond loopback, unencrypted.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the links and the folder as JSON.")] = False,
) -> None:
    """Open the operator's console on a case, an exercise or a recorded run. Serves until Ctrl-C."""
    from sim.cli.compiling import compile_notice
    from sim.console.review import Review
    from sim.console.server import listen, serving
    from sim.console.state import ConsoleSource

    source: ConsoleSource
    with compile_notice(), ExitStack() as stack:
        listener = stack.enter_context(listen(host, port, insecure=insecure))
        if case is not None and (Path(case) / "run.json").is_file():
            live.refuse(f"{case} is a recorded run")
            safety.refuse(f"{case} is a recorded run")
            source = Review(Path(case))
        else:
            source = stack.enter_context(live.session(case, stack, safety))
        links = stack.enter_context(serving(source, listener, host))
        lines = [f"{role.capitalize() + ':':<12}{link}" for role, link in links.items()]
        print(json.dumps(links | {"folder": str(source.folder)}) if as_json else "\n".join(lines), flush=True)
        log.info("%s %s. Ctrl-C stops the server.", "Recording in" if source.live else "Showing", source.folder)
        while True:
            time.sleep(0.25)  # a signal that lands on another thread does not end a sleep

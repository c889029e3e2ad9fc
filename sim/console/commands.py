"""The console's commands, and who may give them."""

from typing import Annotated, Any

from pydantic import Field, ValidationError

from hcng_base.errors import InputError, suggest
from scenarios.checks.explaining import explain
from scenarios.schema.base import Name, Table, within

INSTRUCTOR = "instructor"
TRAINEE = "trainee"
SLOWEST = 0.01
FASTEST = 1e5


class Command(Table):
    do: str


class Acknowledge(Command):
    id: int | None = None


class Hold(Command):
    name: str
    value: Annotated[float, within(-1e9, 1e9)]


class Release(Command):
    name: str | None = None


class Advance(Command):
    steps: Annotated[int, Field(ge=1, le=100_000)] = 1


class Speed(Command):
    speed: Annotated[float, within(SLOWEST, FASTEST, "simulated seconds per second")]


class Inject(Command):
    event: dict[str, Any]


class Save(Command):
    name: Name | None = None


class Rewind(Command):
    name: str


_OPERATING: dict[str, type[Command]] = {"acknowledge": Acknowledge, "override": Hold, "release": Release}
_INSTRUCTING: dict[str, type[Command]] = {
    "start": Command,
    "pause": Command,
    "step": Advance,
    "speed": Speed,
    "inject": Inject,
    "save": Save,
    "rewind": Rewind,
    "finish": Command,
}
RIGHTS = {TRAINEE: _OPERATING, INSTRUCTOR: _OPERATING | _INSTRUCTING}


class ForbiddenError(Exception):
    """The request needs a right that its token lacks."""


def read_command(raw: Any, role: str) -> Command:
    if not (isinstance(raw, dict) and isinstance(do := raw.get("do"), str)):
        raise InputError('a command is a JSON object with "do", such as {"do": "acknowledge"}')
    if do not in RIGHTS[INSTRUCTOR]:
        raise InputError(f"there is no command {do!r:.60}; {suggest(do[:60], RIGHTS[role])}")
    if (model := RIGHTS[role].get(do)) is None:
        raise ForbiddenError(f"only the instructor may {do}; use the instructor's link")
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        raise InputError.listing(do, list(explain(error, raw, model))) from None

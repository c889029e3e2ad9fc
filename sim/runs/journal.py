"""Each step's decision, as a line of JSON. A step that simply followed the plan has no line."""

import json
from collections.abc import Collection, Iterator
from math import isfinite
from pathlib import Path
from typing import Self

from hcng_base.errors import InputError
from hcng_base.files import require_format, write_text, writing
from monitoring.guard_notes import GuardNote
from monitoring.records.recording import JOURNAL_FILE
from scenarios.schema.script import Event
from sim.control.link import Decision

JOURNAL_FORMAT = 1
_encode = json.JSONEncoder(separators=(",", ":")).encode  # a float's shortest form reads back to the same bits


def begin_journal(folder: Path) -> None:
    """Write an empty journal, whose one line gives its format."""
    write_text(folder / JOURNAL_FILE, _encode({"format": JOURNAL_FORMAT}) + "\n")


class Journal:
    """Adds to a folder's journal. A line is written before its step's frame, so no frame ever lacks its cause."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL_FILE

    def __enter__(self) -> Self:
        with writing(self._path):
            self._file = self._path.open("r+b")
            self._file.seek(sum(len(line) for line in self._file if line.endswith(b"\n")))
            self._file.truncate()  # a killed run may have left half a line
        return self

    def __exit__(self, *failure: object) -> None:
        with writing(self._path):
            self._file.close()

    def write(self, step: int, decision: Decision) -> None:
        """Add a step's line and flush it, unless the step simply followed the plan."""
        entry: dict[str, object] = {}
        if decision.setpoints:
            entry["setpoints"] = {name: float(value) for name, value in decision.setpoints.items()}
        if decision.fallback is not None:
            entry["fallback"] = str(decision.fallback)
        if decision.events:
            entry["events"] = [event.model_dump(exclude_defaults=True) for event in decision.events]
        if decision.conditions:
            entry["conditions"] = {name: float(value) for name, value in decision.conditions.items()}
        if decision.unknown:
            entry["unknown"] = decision.unknown
        if decision.guard:
            entry["guard"] = decision.guard.to_dict()
        if entry:
            with writing(self._path):
                self._file.write(f"{_encode({'step': step, **entry})}\n".encode())
                self._file.flush()


def read_journal(folder: Path, setpoint_names: Collection[str], steps: int) -> Iterator[tuple[int, Decision]]:
    """The steps that have a line, in order, each with its decision."""
    path = folder / JOURNAL_FILE
    names = set(setpoint_names)
    step = 0
    try:
        with path.open("rb") as file:
            _require_header(path, file.readline())
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    return
                entry = _entry(line, names, range(step + 1, steps + 1))
                if not entry:
                    raise InputError(f"{path}: line {number} is damaged; restore the file from a copy, or run again")
                step = entry[0]
                yield entry
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); restore it from a copy, or run again") from None


def _require_header(path: Path, line: bytes) -> None:
    try:
        version = json.loads(line)["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        version = None
    if type(version) is not int or not line.endswith(b"\n"):
        raise InputError(f"{path}: line 1 is damaged; restore the file from a copy, or run again")
    require_format(path, version, JOURNAL_FORMAT)


def _entry(line: bytes, names: set[str], possible_steps: range) -> tuple[int, Decision] | None:
    """A line's step and decision, or None if it is damaged."""
    try:
        entry = json.loads(line)
        step = entry.pop("step")
        setpoints = entry.pop("setpoints", {})
        fallback = entry.pop("fallback", None)
        events = tuple(map(Event.model_validate, entry.pop("events", ())))
        conditions = entry.pop("conditions", {})
        unknown = entry.pop("unknown", [])
        note = GuardNote.from_dict(entry.pop("guard")) if "guard" in entry else None
        numbers_valid = setpoints.keys() <= names and all(map(isfinite, [*setpoints.values(), *conditions.values()]))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        return None
    unknown_keys = bool(entry)
    in_order = type(step) is int and step in possible_steps
    names_valid = isinstance(unknown, list) and all(isinstance(name, str) and name.isprintable() for name in unknown)
    if numbers_valid and names_valid and in_order and not unknown_keys and isinstance(fallback, str | None):
        return step, Decision(setpoints or None, fallback, events, conditions or None, tuple(unknown), note)
    return None

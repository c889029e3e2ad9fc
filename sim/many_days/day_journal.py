"""The file of finished days: a line of JSON that names the inputs, then a line for each day."""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from dispatch.plan import FOLLOWED_PARTS, Plan
from hcng_base.errors import InputError
from hcng_base.files import writing
from monitoring.frames import REVISION
from scenarios.schema.case import Case
from sim.runs import folders
from sim.runs.folder_lock import take_lock

log = logging.getLogger(__name__)
JOURNAL_FORMAT = 1
JOURNAL = "days.jsonl"
SUMMARY = "summary.json"
TABLE = "days.csv"
REPORT = "report.html"
RESULTS = (SUMMARY, TABLE, REPORT, JOURNAL)
FAILED = "failed"  # the status of a day that its controller did not finish
REMEDY = "choose another folder, or add `overwrite=True` to start again"

Record = dict[str, Any]  # what is kept of one day. Its `day` is a number in an ensemble and a date in a backtest
DayKey = int | str


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def case_inputs(command: str, case: Case) -> dict[str, Any]:
    """Rates depend on the step, the tolerances and the events. A plan does not, so the fingerprint leaves them out."""
    judged = [case.fingerprint, case.time.step_s, case.tolerances.model_dump(exclude_defaults=True)]
    judged += [case.script] if case.script else []
    judged += [values] if (values := case.unserved.model_dump(exclude_defaults=True)) else []
    return {"command": command, "release": metadata.version("hcng-sim"), "case": digest(judged)}


def plan_digest(plan: Plan) -> str:
    """Of the parts of a plan that a day's results depend on."""
    return digest(plan.model_dump(include=FOLLOWED_PARTS | {"costs"}, exclude_defaults=True))


class DayJournal:
    """The days finished so far. With no file they are kept in memory alone."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self.records: dict[DayKey, Record] = {}

    def add(self, record: Record) -> None:
        self.write(record)
        self.records[record["day"]] = record

    def review_failed(self, days: Iterable[DayKey], retry: bool) -> list[DayKey]:
        """Say that those of the `days` that failed are kept, or else forget them and return them, to be run again.

        A day's old line stays in the file, and holds until a later one replaces it.
        """
        failed = [day for day in days if day in self.records and self.records[day]["status"] == FAILED]
        if not retry:
            if failed:
                log.warning(
                    "Warning: days that failed earlier are kept as failed (%s). If the cause is gone, add "
                    "`retry_failed=True` to run just those again",
                    f"{len(failed):,}",
                )
            return []
        log.info("Failed days to run again: %s", f"{len(failed):,}")
        for day in failed:
            del self.records[day]
        return failed

    def write(self, content: dict[str, Any]) -> None:
        if self._file:
            with writing(Path(self._file.name)):
                self._file.write(json.dumps(content, separators=(",", ":"), allow_nan=False).encode() + b"\n")
                self._file.flush()
                os.fsync(self._file.fileno())


def require_usable(folder: Path, inputs: dict[str, Any], overwrite: bool) -> None:
    """Refuse a folder whose results are not those of these inputs. Inputs that are left out are not compared."""
    path = folder / JOURNAL
    folders.require_writable(path)
    if overwrite or not path.is_file():
        folders.require_free(folder, RESULTS, overwrite)
        return
    with path.open("rb") as file:
        first = file.readline()
    if not first.endswith(b"\n"):  # stopped before anything was stored
        return
    header = _parse(path, 1, first, "format")
    if header["format"] != JOURNAL_FORMAT:
        raise InputError(f"{path}: has format {header['format']}, but this release reads {JOURNAL_FORMAT}; {REMEDY}")
    if other := [name for name, value in inputs.items() if header.get(name) != value]:
        named = other[:1] if other[0] == "command" else other
        guarded = named == ["controller"] and "guard" in f"{header.get('controller')}{inputs['controller']}"
        different = "controller or guard" if guarded else " and ".join(named)
        raise InputError(f"{folder}: holds days made with a different {different}; {REMEDY}")


@contextmanager
def open_journal(folder: Path | None, inputs: dict[str, Any], overwrite: bool = False) -> Iterator[DayJournal]:
    """Start a journal, or take up one that was made from the same inputs."""
    if folder is None:
        yield DayJournal()
        return
    require_usable(folder, inputs, overwrite)
    path = folder / JOURNAL
    with writing(path):
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    with file:
        if not take_lock(file.fileno()):
            raise InputError(f"{folder}: another command is adding days to it; wait, or choose another folder")
        if overwrite:
            folders.clear(folder, (SUMMARY, TABLE, REPORT))
            file.truncate(0)
        journal = DayJournal(file)
        whole_bytes = 0
        file.seek(0)
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):  # cut short by a crash: that day is simulated again
                break
            if number > 1:
                record = _parse(path, number, line, "day", "status")
                journal.records[record["day"]] = record
            whole_bytes += len(line)
        file.truncate(whole_bytes)
        if not whole_bytes:
            journal.write({"format": JOURNAL_FORMAT, **inputs})
        _warn_of_earlier_days(folder, journal)
        yield journal


def _warn_of_earlier_days(folder: Path, journal: DayJournal) -> None:
    simulated = [record for record in journal.records.values() if record["status"] == "simulated"]
    if earlier := sum(record.get("revision", 1) != REVISION for record in simulated):
        log.warning(
            "Warning: another release simulated %d of the days in %s. They stay as its plant and limits gave them, and "
            "a figure that it did not record is unknown. To simulate them again, add `overwrite=True`",
            earlier,
            folder,
        )


def _parse(path: Path, number: int, line: bytes, *keys: str) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not all(isinstance(content.get(key), int | str) for key in keys):
        remedy = "delete that line to have its day simulated again" if number > 1 else REMEDY
        raise InputError(f"{path}: line {number} is damaged; {remedy}")
    return content

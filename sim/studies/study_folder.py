"""A study's folder, which keeps each finished step so that the same command goes on from there."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dispatch.settings import Settings
from hcng_base.errors import InputError
from hcng_base.files import read_versioned
from monitoring.records.tables import write_json
from scenarios.schema.case import Case
from sim.runs import folders

_FORMAT = 1
RESULTS = ("summary.json", "study.csv", "report.html")
_OURS = ("study.json", "variants", *RESULTS)


def prepare(folder: Path, identity: dict[str, Any], overwrite: bool) -> None:
    """Take a folder that is free or holds this very study. Its old tables go, since they may not be this command's."""
    marker = folder / "study.json"
    identity = {"format": _FORMAT, **identity}
    continuing = marker.is_file() and not overwrite
    if continuing:
        held = read_versioned(marker, "a study's record", _FORMAT)
        if differing := [key for key in identity if held.get(key) != identity[key]]:
            what = {"study": "name"}.get(differing[0], differing[0]).replace("_", " ")
            raise InputError(
                f"{folder}: holds a study with another {what} ({held.get(differing[0])}); "
                "choose another folder, or add `overwrite=True` to replace it"
            )
    folders.require_free(folder, _OURS, overwrite or continuing)
    folders.clear(folder, RESULTS if continuing else _OURS)
    write_json(marker, identity)


def case_version(case: Case) -> str:
    """A plan's fingerprint leaves out the step, the tolerances and the events, but the plant's rates depend on them."""
    text = f"{case.fingerprint} {case.time.step_s} {case.tolerances.model_dump_json()}{case.script or ''}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def load_result(path: Path, inputs: dict[str, Any]) -> dict[str, Any] | None:
    """What was kept for these inputs. A file that is missing, damaged or for other inputs only means more work."""
    try:
        kept = read_versioned(path, "a variant's result", _FORMAT)
    except InputError:
        return None
    result = kept.get("result")
    return result if _with_defaults(kept.get("inputs")) == inputs and isinstance(result, dict) else None


def _with_defaults(inputs: Any) -> dict[str, Any] | None:
    """An earlier release knew fewer settings, and planned as their defaults do."""
    try:
        return inputs | {"settings": Settings.model_validate(inputs["settings"]).model_dump(mode="json")}
    except (KeyError, TypeError, ValidationError):
        return None


def store_result(path: Path, inputs: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
    """Store a result with the inputs that gave it, for `load_result`, and return it."""
    write_json(path, {"format": _FORMAT, "inputs": inputs, "result": result})
    return result

"""The formats of a simulation's snapshot, and reading the earlier one.

Format 2 holds the plant's state under `plant/`, the judge's under `judge/` and the sensors' under `script/`. Format 1
numbered all three.
"""

from collections.abc import Mapping

import numpy as np

from plant_models.state import PlantState
from plant_models.state_format_1 import migrated
from scenarios.schema.case import Case

SNAPSHOT_FORMAT = 2
PLANT, JUDGE, SCRIPT = "plant/", "judge/", "script/"
Snapshot = Mapping[str, np.ndarray]
_FORMAT_1_SCRIPT = [f"{wire}_{ring}" for wire in ("readings", "error", "commands") for ring in ("sent", "arrived")]


def copies(prefix: str, views: Snapshot) -> dict[str, np.ndarray]:
    """Of named arrays, for a snapshot."""
    return {prefix + name: np.array(view) for name, view in views.items()}


def overwrite(prefix: str, views: Snapshot, snapshot: Snapshot) -> None:
    """The reverse of `copies`."""
    for name, view in views.items():
        view[...] = snapshot[prefix + name]


def from_format_1(snapshot: Snapshot, case: Case, like: PlantState) -> Snapshot:
    """The same snapshot with names. `like` is any state of the case."""
    named = {name: snapshot[name] for name in ("position", "frame", "frame_events", "injected") if name in snapshot}
    named |= migrated(snapshot, case, like).to_arrays(PLANT)
    named |= {JUDGE + key: snapshot["judge_0"][key] for key in ("since", "worst", "worst_edge")}
    named |= {JUDGE + "totals": snapshot["judge_1"], JUDGE + "kind_masks": snapshot["judge_2"]}
    if "script_0" in snapshot:
        named |= {SCRIPT + name: snapshot[f"script_{number}"] for number, name in enumerate(_FORMAT_1_SCRIPT)}
    return named

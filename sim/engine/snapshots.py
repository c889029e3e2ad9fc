"""The formats of a simulation's snapshot, and reading the earlier one.

Format 2 holds the plant's state under `plant/`, the judge's under `judge/` and the sensors' under `script/`. It names
its channels, its limits and its totals, so that a release that has more of them can read it. Format 1 numbered all.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hcng_base.arrays import widened
from monitoring.frames import KINDS
from plant_models.channels import Channel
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


def part(prefix: str, snapshot: Snapshot) -> Snapshot:
    """The reverse of `copies`."""
    return {name.removeprefix(prefix): snapshot[name] for name in snapshot if name.startswith(prefix)}


def overwrite(views: Snapshot, stored: Snapshot) -> None:
    """Fill arrays that have a column per signal. Signals that were appended since are NaN."""
    for name, view in views.items():
        view[...] = widened(stored[name], view.shape[-1])


def packed_names(channels: Sequence[Channel]) -> bytes:
    """Each name, ended by a line feed, so that the leading channels give the leading bytes."""
    return "".join(f"{channel.name}\n" for channel in channels).encode()


def from_format_1(snapshot: Snapshot, case: Case, channels: Sequence[Channel], like: PlantState) -> Snapshot:
    """The same snapshot with names. `channels` are those of its frame, and `like` is any state of the case."""
    named = {name: snapshot[name] for name in ("position", "frame", "frame_events", "injected") if name in snapshot}
    named["channels"] = np.array(packed_names(channels))
    named |= migrated(snapshot, case, like).to_arrays(PLANT)
    named |= copies(JUDGE, _format_1_judge(snapshot, channels))
    if "script_0" in snapshot:
        named |= {SCRIPT + name: snapshot[f"script_{number}"] for number, name in enumerate(_FORMAT_1_SCRIPT)}
    return named


def _format_1_judge(snapshot: Snapshot, channels: Sequence[Channel]) -> Snapshot:
    """Format 1 kept neither the unserved cost nor the plant's violations. Each is known only if there was none."""
    held = {(channel.kind, channel.quantity) for channel in channels}
    figures = ["cost", "unserved_gas_mwh", "unserved_power_mwh"]
    figures += ["co2_t"] if Channel("system", "co2", "net_kg_s") in channels else []
    figures += ["unserved_heat_mwh"] if ("hub", "unserved_heat_mw") in held else []
    totals = dict(zip([*figures, "max_hvf", "max_hvf_gap"], snapshot["judge_1"].tolist(), strict=True))
    if not any(total for name, total in totals.items() if name.startswith("unserved_")):
        totals["unserved_cost"] = 0.0
    masks = snapshot["judge_2"][1 : snapshot["position"][0] + 1]
    broken = {kind for bit, kind in enumerate(KINDS) if (masks >> bit & 1).any()}
    return {
        "limits": snapshot["judge_0"],
        "kind_masks": snapshot["judge_2"],
        "plant_violation_steps": np.array([np.nan if broken - {"reserve"} else 0.0]),
        "figures": np.array(list(totals)),
        "totals": np.array(list(totals.values())),
        "unknown_steps": np.full(len(totals), np.nan if "solver" in broken else 0.0),
    }

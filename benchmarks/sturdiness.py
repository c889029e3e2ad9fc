"""How the planner fares on couplings that nobody tuned it for: `python -m benchmarks.sturdiness FIRST_SEED COUNT`."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import FOLDER, markdown
from benchmarks.couplings import draw
from dispatch.diagnosis import Conflict
from hcng_base.files import write_text
from hcng_sim import Case, NoPlanError, build_case, change_case, make_plan

UNSEEN_SEEDS = range(2000, 2040)  # the planner was tuned on seeds below these
CERTIFIED, UNCERTIFIED, INFEASIBLE, FAILED = OUTCOMES = ("Certified", "Not certified", "Infeasible", "Solver failure")
_OVERSHOOT, _SPARE = 1.25, 0.05  # a limit is widened by this much of its excess, and this much of itself


def attempt(seed: int) -> dict[str, Any]:
    """Plan one coupling. If its limits conflict, plan it once more with those that the message names widened."""
    coupling = draw(seed)
    case = build_case(coupling.raw)
    result = {"seed": seed, "grid": coupling.grid, "gas": coupling.gas, "period_s": case.time.period_s}
    began_s = time.process_time()
    try:
        plan = make_plan(case)
    except Conflict as conflict:
        result |= {"outcome": INFEASIBLE, "time_s": time.process_time() - began_s, "message": str(conflict)}
        try:
            make_plan(widened(case, conflict), certify=False)
        except NoPlanError as error:
            return result | {"relaxed_plans": False, "relaxed_message": str(error)}
        return result | {"relaxed_plans": True}
    except NoPlanError as error:
        return result | {"outcome": FAILED, "time_s": time.process_time() - began_s, "message": str(error)}
    assert plan.certificate
    assert plan.insight
    unit = next(unit for unit in case.units if unit.gas_node)
    return result | {
        "outcome": CERTIFIED if plan.certified else UNCERTIFIED,
        "time_s": time.process_time() - began_s,
        "message": "; ".join(plan.certificate.still_broken),
        "unit_runs": bool(plan.setpoints[f"unit/{unit.name}/power_mw"].schedule.max() > 0.05 * unit.p_max_mw),
        "cap_binds": any(limit.channel.endswith("/hvf") for limit in plan.insight.binding),
    }


def widened(case: Case, conflict: Conflict) -> Case:
    """The case with each key that the message gives for a broken limit moved by the excess, and a little more."""
    changes = {}
    for found in conflict.broken:
        if not found.key:
            continue
        path, value = found.key
        if value is None:  # a load, of which a share is unserved
            (load,) = (load for load in case.gas.loads if f"load/{load.name}/unserved_share" == found.channel)
            demand = load.power_mw or load.flow_kg_s
            assert demand
            changes[path] = min(demand.value) * max(1 - found.excess - _SPARE, 0)
            continue
        excess = found.excess * (value / 100 if found.channel.endswith("/loading_percent") else 1)
        either_way = path.endswith(("flow_max_kg_s", "mw_min"))
        changes[path] = value + (1 if either_way else found.side) * (_OVERSHOOT * excess + _SPARE * abs(value))
        if value >= 0 and not path.endswith("mvar"):
            changes[path] = max(changes[path], 0)
    return change_case(case, changes)


def rows(folder: Path, seeds: Iterable[int], workers: int = 1) -> Iterator[list[str]]:
    """A row for each outcome. Each coupling's result is kept in `folder`, and is not worked out again."""
    with ProcessPoolExecutor(workers) as pool:
        results = list(pool.map(partial(_kept, folder), seeds))
    yield ["Outcome", "Couplings", "Median time, s", "Longest, s", "Of those"]
    remarks = {
        "unit_runs": "run the gas-fired unit",
        "cap_binds": "meet the HVF cap",
        "relaxed_plans": "plan once widened",
    }
    for outcome in OUTCOMES:
        own = [result for result in results if result["outcome"] == outcome]
        times_s = [result["time_s"] for result in own]
        times = [f"{of(times_s):.0f}" if own else "" for of in (np.median, max)]
        counts = [f"{sum(r[key] for r in own)} {words}" for key, words in remarks.items() if own and key in own[0]]
        yield [outcome, str(len(own)), *times, ", ".join(counts)]


def _kept(folder: Path, seed: int) -> dict[str, Any]:
    path = folder / f"{seed}.json"
    if not path.exists():
        write_text(path, json.dumps(attempt(seed), indent=1))
    result: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    return result


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:]) if sys.argv[1:] else (UNSEEN_SEEDS.start, len(UNSEEN_SEEDS))
    print(markdown(rows(FOLDER / "couplings", range(first, first + count))))

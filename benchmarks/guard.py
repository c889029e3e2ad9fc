"""The same days with and without the guard, for docs/guard.md. Each finished pair is kept in a file."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import plan_path
from hcng_sim import Case, Guard, Observer, Plan, change_case, load_case, load_plan, make_plan, run
from monitoring.frames import plant_limits, steps_beyond
from sim.control.ranges import case_ranges
from sim.many_days.outages import outage_events
from sim.training.exercises import find_exercise

EXERCISES = ("cloud-front", "compressor-trip", "hydrogen-slug", "supply-loss")
OUTAGE_HOURS = (8.5, 12, 17)
OUTAGE_S = 10_800
SENSORS = [{"target": "node/*/hvf", "noise_sigma": 0.002, "delay_s": 180, "dropout_fraction": 0.05}]
SWING = 0.05  # of a set-point's range
Pair = dict[str, dict[str, Any]]
Rows = Iterator[list[str]]


class Day(NamedTuple):
    """What sets a day apart. `name` is a bundled case's or an exercise's."""

    name: str
    risk: float = 0.05
    seed: int | None = None  # None for no error, or for the exercise's own
    outage: str | None = None
    hour: float = 0.0
    friction: float | None = None  # the plant's over the guard's. The sensors are then faulty too
    redrawn_steps: int | None = None  # how often a controller draws new set-points


class _Notes(Observer):
    def start(self, info):
        self.info = info
        self.episodes = []
        self.corrections = {}

    def observe(self, frame):
        self.episodes += frame.events

    def note_guard(self, note):
        for move in note.moves:
            row = self.corrections.setdefault(move.setpoint, np.zeros(self.info.steps + 1))
            row[note.time_s // self.info.step_s] = move.given - move.asked

    def finish(self, summary, still_open):
        self.episodes += still_open

    def most_broken(self) -> list[list[Any]]:
        counted = {(limit.kind, limit.channel.name) for limit in plant_limits(self.info.limits)}
        steps = steps_beyond(self.episodes, self.info.step_s).most_common()
        return [[channel, count] for (kind, channel), count in steps if (kind, channel) in counted][:2]


def swings(values: Sequence[float], size: float) -> int:
    """How often they move by more than `size` in a new direction. Once out and back is two."""
    count = direction = 0
    furthest = values[0]
    for value in values:
        if direction * (value - furthest) > 0:
            furthest = value
        elif abs(value - furthest) > size:
            count += 1
            direction = np.sign(value - furthest)
            furthest = value
    return count


def with_friction(case: Case, factor: float) -> Case:
    """By the law for rough pipes, 1 / sqrt(f) = -2 log10(k / 3.71 D)."""
    changes = {}
    for pipe in case.gas.pipes:
        scale_mm = 3.71 * pipe.diameter_mm
        changes[f"gas.pipes.{pipe.name}.roughness_mm"] = scale_mm * (pipe.roughness_mm / scale_mm) ** factor**-0.5
    return change_case(case, changes)


class RandomSetpoints:
    """Draws each set-point that has a range from all of it, evenly."""

    def __init__(self, case: Case, plan: Plan, every_steps: int = 1) -> None:
        self._ranges = case_ranges(case)
        self._every_steps = every_steps
        self._rng = np.random.default_rng(0)

    def __call__(self, seen):
        if (seen.step - 1) % self._every_steps == 0:
            self._drawn = {
                name: self._rng.uniform(*self._ranges[name]) for name in seen.setpoints if name in self._ranges
            }
        return self._drawn


@cache
def _planned(folder: Path, name: str, risk: float) -> tuple[Case, Plan, int | None]:
    if name not in EXERCISES:
        return load_case(name), load_plan(plan_path(folder, name, risk=risk)), None
    exercise = find_exercise(name)
    path = folder / "plans" / f"exercise-{name}.json"
    if not path.exists():
        make_plan(exercise.case).save(path)
    return exercise.case, load_plan(path), exercise.seed


def both_ways(folder: Path, day: Day) -> Pair:
    """The day's figures, `alone` and `guarded`."""
    case, plan, seed = _planned(folder, day.name, day.risk)
    seed = seed if day.seed is None else day.seed
    guard = Guard()
    if day.outage:
        start_s = 3600 * day.hour
        event = {"kind": outage_events(case)[day.outage], "target": day.outage, "start_s": start_s}
        case = change_case(case, {"events": [event | {"end_s": start_s + OUTAGE_S}]})
    if day.friction:
        case = change_case(case, {"sensors": SENSORS})
        guard = Guard(model=with_friction(case, 1 / day.friction))
    ranges = case_ranges(case)
    pair = {}
    for label, chosen in (("alone", False), ("guarded", guard)):
        notes = _Notes()
        controller = RandomSetpoints(case, plan, day.redrawn_steps) if day.redrawn_steps else None
        weather = {"deviation": "zero"} if seed is None else {"seed": seed}
        began_s = time.process_time()
        summary = run(case, plan, controller=controller, guard=chosen, observers=[notes], **weather)
        counts = [swings(row, SWING * np.ptp(ranges[name])) for name, row in notes.corrections.items()]
        pair[label] = {
            "minutes": summary["plant_violation_minutes"],
            "unserved_mwh": summary["unserved_gas_mwh"] + summary["unserved_power_mwh"],
            "cost": summary["cost"],
            "max_hvf": summary["max_hvf"],
            "most_broken": notes.most_broken(),
            "swings": max(counts, default=0),
            "time_s": time.process_time() - began_s,
            **{key: summary.get("guard", {}).get(key, 0) for key in ("changed_steps", "failed_steps")},
        }
    return pair


def pairs(folder: Path, days: Sequence[Day], workers: int) -> list[Pair]:
    """Of each day, from the folder or else made now."""
    path = folder / "guard-days.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    kept = {Day(*day): pair for day, pair in map(json.loads, lines)}
    missing = [day for day in days if day not in kept]
    for day in missing:
        _planned(folder, day.name, day.risk)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        made = (pool.map if workers > 1 else map)(partial(both_ways, folder), missing)
        for day, pair in zip(missing, made, strict=True):
            kept[day] = pair
            with path.open("a") as file:
                file.write(json.dumps([day, pair]) + "\n")
    return [kept[day] for day in days]


def _total(found: Sequence[Pair], way: str, key: str) -> float:
    return sum(pair[way][key] for pair in found)


def _change(found: Sequence[Pair], key: str) -> str:
    alone, guarded = (_total(found, way, key) for way in ("alone", "guarded"))
    share = f" ({100 * (guarded / alone - 1):+.0f} %)".replace("-", "−") if round(alone) else ""
    return f"{alone:,.0f} → {guarded:,.0f}{share}"


def _dearer(found: Sequence[Pair]) -> str:
    return f"{100 * (_total(found, 'guarded', 'cost') / _total(found, 'alone', 'cost') - 1):+.3f} %".replace("-", "−")


def exercise_rows(folder: Path, names: Sequence[str], workers: int) -> Rows:
    """With a true model, and then with the plant's friction 10 % below and above the guard's, and faulty sensors."""
    frictions = (None, 0.9, 1.1)
    yield ["Day", "Minutes", "Unserved, MWh", "Cost", "Minutes, less friction", "Minutes, more friction", "Swings"]
    found = pairs(folder, [Day(name, friction=friction) for name in names for friction in frictions], workers)
    for k, name in enumerate(names):
        exact, *wrong = ways = [[pair] for pair in found[3 * k : 3 * k + 3]]
        figures = [_change(exact, "minutes"), _change(exact, "unserved_mwh"), _dearer(exact)]
        swung = ", ".join(str(way[0]["guarded"]["swings"]) for way in ways)
        yield [f"`{name}`", *figures, *(_change(way, "minutes") for way in wrong), swung]


def _outage_days(name: str, hours: Sequence[float], every: int) -> list[Day]:
    outages = list(outage_events(load_case(name)))[::every]
    return [Day(name, outage=outage, hour=hour) for hour in hours for outage in outages]


def outage_rows(folder: Path, cases: dict[str, Sequence[float]], workers: int, every: int = 1) -> Rows:
    """`cases` gives each case's hours."""
    yield ["Case", "Days", "Minutes", "Unserved, MWh", "Days with over 15 minutes", "The most added to one day"]
    for name, hours in cases.items():
        found = pairs(folder, _outage_days(name, hours, every), workers)
        long = " → ".join(str(sum(pair[way]["minutes"] > 15 for pair in found)) for way in ("alone", "guarded"))
        added = (
            max(pair["guarded"][key] - pair["alone"][key] for pair in found) for key in ("minutes", "unserved_mwh")
        )
        figures = [_change(found, "minutes"), _change(found, "unserved_mwh"), long]
        yield [f"`{name}`", str(len(found)), *figures, "{:.0f} min, {:.1f} MWh".format(*(max(it, 0) for it in added))]


def remaining_rows(folder: Path, cases: dict[str, Sequence[float]], workers: int, every: int = 1) -> Rows:
    """Each outage that still breaks limits for over 15 minutes."""
    yield ["Case", "Outage", "From", "Minutes", "Unserved, MWh", "Broken longest"]
    for name, hours in cases.items():
        days = _outage_days(name, hours, every)
        for day, pair in zip(days, pairs(folder, days, workers), strict=True):
            if pair["guarded"]["minutes"] > 15:
                clock = f"{math.floor(day.hour):02}:{60 * (day.hour % 1):02.0f}"
                broken = ", ".join(f"`{channel}`" for channel, _ in pair["guarded"]["most_broken"])
                figures = [_change([pair], key) for key in ("minutes", "unserved_mwh")]
                yield [f"`{name}`", f"`{day.outage}`", clock, *figures, broken]


def random_day_rows(folder: Path, cases: Sequence[str], days: int, workers: int) -> Rows:
    """At a risk of 0.2, so that the error often leaves the band."""
    yield ["Case", "Days", "Minutes", "Unserved, MWh", "Highest HVF", "Cost", "Steps changed at zero error"]
    for name in cases:
        calm, *found = pairs(folder, [Day(name, 0.2, seed) for seed in (None, *range(1000, 1000 + days))], workers)
        hvf = " → ".join(f"{max(pair[way]['max_hvf'] for pair in found):.2%}" for way in ("alone", "guarded"))
        figures = [_change(found, "minutes"), _change(found, "unserved_mwh"), hvf.replace("%", " %"), _dearer(found)]
        yield [f"`{name}`", str(days), *figures, str(calm["guarded"]["changed_steps"])]


def random_controller_rows(folder: Path, every_steps: Sequence[int], workers: int) -> Rows:
    """On a random day of `demo`."""
    yield ["New set-points every", "Minutes", "Unserved, MWh"]
    found = pairs(folder, [Day("demo", seed=1, redrawn_steps=steps) for steps in every_steps], workers)
    for steps, pair in zip(every_steps, found, strict=True):
        yield [f"{steps} min", _change([pair], "minutes"), _change([pair], "unserved_mwh")]

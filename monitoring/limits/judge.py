"""Judging every frame against every limit, and keeping a run's score."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, records
from monitoring.frames import KINDS, Frame, RunInfo, Violation, plant_limits
from monitoring.limits.totals import RunTotals, known
from plant_models.compiled import bind, kernel

_IDENTITY = ("place", "side", "bit", "edge")  # of a limit's row: its channel, side, kind and bound
_EPISODE = ("since", "worst", "worst_edge")


def _limit_table(info: RunInfo) -> Records:
    """A row for each limit. `twin` is the row before it of the same kind and channel, or -1."""
    places = info.channels.places
    on_plant = set(plant_limits(info.limits))
    last_rows: dict[tuple[str, str], int] = {}
    rows = []
    for k, limit in enumerate(info.limits):
        key = limit.kind, limit.channel.name
        rows.append(
            (
                *(limit.side, limit.side * limit.bound, limit.tolerance, 0, 0),
                *(places[limit.channel.name], places[limit.reach.name] if limit.reach else -1),
                *(1 << KINDS.index(limit.kind), -1, limit in on_plant, last_rows.get(key, -1)),
            )
        )
        last_rows[key] = k
    table = records(len(rows), "side edge tolerance worst worst_edge", "place reach bit since on_plant twin")
    table[:] = rows
    return table


class Judge:
    """Frame 0 can open a violation, but it is not a step, so it adds to no count."""

    def __init__(self, info: RunInfo) -> None:
        self.info = info
        self._table = _limit_table(info)
        self._changes = np.zeros((len(self._table) + 1, 2), np.int64)
        self._plant_violation_steps = np.zeros(1)
        self._check = bind(_check, self._table, self._changes, self._plant_violation_steps)
        self._totals = RunTotals(info)
        self._cut_short: tuple[Violation, ...] = ()  # by a `restore` that found their limits gone
        self.kind_masks = np.zeros(info.steps + 1, np.uint16)  # of each frame so far

    def state(self) -> dict[str, np.ndarray]:
        """Views of each limit with its open violation, of the kinds broken in each frame, and of the totals."""
        own = {"limits": self._table, "kind_masks": self.kind_masks}
        return own | {"plant_violation_steps": self._plant_violation_steps} | self._totals.state()

    def restore(self, state: Mapping[str, np.ndarray], step: int) -> None:
        """Go to a `state` after `step`. It may be an earlier release's, with other limits on the leading channels."""
        self.kind_masks[:] = state["kind_masks"]
        self._plant_violation_steps[:] = state["plant_violation_steps"]
        self._totals.restore(state)
        self._cut_short = ()
        stored = state["limits"]
        if all(np.array_equal(stored[key], self._table[key]) for key in _IDENTITY):
            for key in _EPISODE:
                self._table[key] = stored[key]
            return
        self._table["since"] = -1
        for old in stored[stored["since"] >= 0]:
            self._carry_over(old, stored, step)

    def _carry_over(self, old: Any, stored: Records, step: int) -> None:
        """Go on with an open violation under the limit of the same kind, side and channel.

        Failing that, the limit has moved to another channel of its element, where the worst value keeps its share of
        the bound. A violation whose limit is gone ends.
        """
        table = self._table
        channels = self.info.channels
        channel = channels[old["place"]]
        alike = np.flatnonzero((table["bit"] == old["bit"]) & (table["side"] == old["side"]) & (table["since"] < 0))
        judged_before = stored["place"][(stored["bit"] == old["bit"]) & (stored["side"] == old["side"])]
        kept = [k for k in alike if table["place"][k] == old["place"]]
        new = [k for k in alike if table["place"][k] not in judged_before]
        moved = [k for k in new if channels[table["place"][k]][:2] == channel[:2]]
        if kept or moved:
            row = table[min(kept or moved, key=lambda k: abs(table["edge"][k] - old["edge"]))]
            scale = 1.0 if kept or not old["edge"] else row["edge"] / old["edge"]
            row["since"] = old["since"]
            row["worst"] = scale * old["worst"]
            row["worst_edge"] = scale * old["worst_edge"]
        else:
            self._cut_short += (self._violation(old, int(old["since"]), step),)

    def frame(self, vector: Floats, step: int) -> Frame:
        """Judge a step's readings, and add them to the score."""
        step_s = self.info.step_s
        self.kind_masks[step] = mask = self._check(vector, step)
        self._totals.add(vector, step_s / 3600 if step else 0.0)
        events: tuple[Violation, ...] = ()
        if count := self._changes[0, 0]:
            events = tuple(
                self._violation(self._table[k], since, None if since == step else step - 1)
                for k, since in self._changes[1 : count + 1].tolist()
            )
        if self._cut_short:
            events = self._cut_short + events
            self._cut_short = ()
        return Frame(self.info.channels, vector, step, step * step_s, mask, events)

    def open_violations(self, last_step: int | None = None) -> list[Violation]:
        """Those that no frame has reported as ended, or as ended at `last_step`."""
        rows = self._table[self._table["since"] >= 0]
        return [*self._cut_short, *(self._violation(row, int(row["since"]), last_step) for row in rows)]

    def _violation(self, row: Any, first_step: int, last_step: int | None) -> Violation:
        channel = self.info.channels[row["place"]]
        step_s = self.info.step_s
        return Violation(
            kind=KINDS[int(row["bit"]).bit_length() - 1],
            element=channel.element,
            channel=channel.name,
            start_s=first_step * step_s,
            end_s=None if last_step is None else last_step * step_s,
            worst=float(row["worst"]),
            limit=float(row["side"] * row["worst_edge"]) + 0.0,
        )

    def summary(self, steps: int) -> dict[str, Any]:
        """The score after this many steps, as docs/runs.md lists it."""
        masks = self.kind_masks[1 : steps + 1]
        return {
            "complete": steps == self.info.steps,
            "steps": steps,
            "violation_rate": int(np.count_nonzero(masks)) / max(steps, 1),
            "violating_steps_by_kind": {kind: int(np.count_nonzero(masks >> i & 1)) for i, kind in enumerate(KINDS)},
            "plant_violation_minutes": known(float(self._plant_violation_steps[0]) * self.info.step_s / 60),
            **self._totals.summary(),
        }


@kernel
def _check(table: Records, changes: Ints, plant_violation_steps: Floats, vector: Floats, step: int) -> int:
    """Returns the kinds broken, as bits. Lists each limit that changed, with its first step, under their count."""
    mask = count = 0
    for k in range(len(table)):
        limit = table[k]
        value = vector[limit.place]
        edge = limit.edge + (vector[limit.reach] if limit.reach >= 0 else 0.0)
        excess = limit.side * value - edge
        broken = not excess <= limit.tolerance  # this way round, NaN passes no limit
        begins, ends = broken and limit.since < 0, not broken and limit.since >= 0
        if begins or ends:
            count += 1
            changes[count, 0], changes[count, 1] = k, step if begins else limit.since
            limit.since = step if begins else -1
        if broken:
            mask |= limit.bit
            worst_excess = limit.side * limit.worst - limit.worst_edge
            if begins or excess > worst_excess or np.isnan(worst_excess):
                limit.worst, limit.worst_edge = value, edge
            twin = limit.twin
            while twin >= 0 and table[twin].since < 0:
                twin = table[twin].twin
            if step and limit.on_plant and twin < 0:  # NaN breaks both sides, but its step counts once
                plant_violation_steps[0] += 1
    changes[0, 0] = count
    return mask

"""Judging every frame against every limit, and keeping a run's score."""

from typing import Any

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, records
from monitoring.frames import KINDS, Frame, RunInfo, Violation
from plant_models.channels import Channel
from plant_models.compiled import bind, kernel

_SUMMED = {
    "cost": ["system/plant/cost_per_h", "system/plan/reserve_cost_per_h"],
    "unserved_gas_mwh": ["system/plant/unserved_gas_mw"],
    "unserved_power_mwh": ["system/grid/lost_load_mw", "system/plant/shortfall_mw"],
}
_CO2 = "system/co2/net_kg_s"  # only some cases have it
_T_PER_KG_S_H = 3.6


class Judge:
    """Frame 0 can open a violation, but it is not a step, so it adds to no count."""

    def __init__(self, info: RunInfo) -> None:
        self._info = info
        places = info.channels.places
        self._table = table = records(len(info.limits), "side edge tolerance worst worst_edge", "place reach bit since")
        table[:] = [
            (
                *(limit.side, limit.side * limit.bound, limit.tolerance, 0, 0),
                *(places[limit.channel.name], places[limit.reach.name] if limit.reach else -1),
                *(1 << KINDS.index(limit.kind), -1),
            )
            for limit in info.limits
        ]
        self._changes = np.zeros((len(table) + 1, 2), np.int64)
        self._check = bind(_check, table, self._changes)

        self._sums = sums = _SUMMED | ({"co2_t": [_CO2]} if _CO2 in places else {})
        if heat := info.channels.where("hub", "unserved_heat_mw").tolist():
            sums["unserved_heat_mwh"] = [info.channels[i].name for i in heat]
        summed = [(places[name], i) for i, names in enumerate(sums.values()) for name in names if name in places]
        hvf = info.channels.where("node", "hvf")
        planned = [places.get(Channel("node", info.channels[i].element, "planned_hvf").name, i) for i in hvf]
        self._totals = np.zeros(len(sums) + 2)
        self._add = bind(
            _add, np.array(summed, np.int64).reshape(-1, 2), np.array([hvf, planned], np.int64), self._totals
        )
        self._planned = len(info.channels.where("node", "planned_hvf")) > 0
        self.kind_masks = np.zeros(info.steps + 1, np.uint16)  # of each frame so far

    def state(self) -> dict[str, np.ndarray]:
        """Views of each limit's open violation, of the totals, and of the kinds broken in each frame."""
        violations = {key: self._table[key] for key in ("since", "worst", "worst_edge")}
        return violations | {"totals": self._totals, "kind_masks": self.kind_masks}

    def frame(self, vector: Floats, step: int) -> Frame:
        """Judge a step's readings, and add them to the score."""
        step_s = self._info.step_s
        self.kind_masks[step] = mask = self._check(vector, step)
        self._add(vector, step_s / 3600 if step else 0.0)
        events: tuple[Violation, ...] = ()
        if count := self._changes[0, 0]:
            events = tuple(
                self._violation(k, since, None if since == step else step - 1)
                for k, since in self._changes[1 : count + 1].tolist()
            )
        return Frame(self._info.channels, vector, step, step * step_s, mask, events)

    def open_violations(self, last_step: int | None = None) -> list[Violation]:
        """Those that have not ended, or as ended at `last_step`."""
        since = self._table["since"]
        return [self._violation(int(k), int(since[k]), last_step) for k in np.flatnonzero(since >= 0)]

    def _violation(self, k: int, first_step: int, last_step: int | None) -> Violation:
        limit, row, step_s = self._info.limits[k], self._table[k], self._info.step_s
        return Violation(
            kind=limit.kind,
            element=limit.channel.element,
            channel=limit.channel.name,
            start_s=first_step * step_s,
            end_s=None if last_step is None else last_step * step_s,
            worst=float(row["worst"]),
            limit=float(limit.side * row["worst_edge"]) + 0.0,
        )

    def summary(self, steps: int) -> dict[str, Any]:
        """The score after this many steps, as docs/runs.md lists it."""
        masks = self.kind_masks[1 : steps + 1]
        *sums, max_hvf, hvf_gap = self._totals.tolist()
        return {
            "complete": steps == self._info.steps,
            "steps": steps,
            "violation_rate": int(np.count_nonzero(masks)) / max(steps, 1),
            "violating_steps_by_kind": {kind: int(np.count_nonzero(masks >> i & 1)) for i, kind in enumerate(KINDS)},
            "max_hvf": max_hvf,
            "max_hvf_gap": hvf_gap if self._planned else None,
            **{
                key: total * (_T_PER_KG_S_H if key == "co2_t" else 1)
                for key, total in zip(self._sums, sums, strict=True)
            },
        }


@kernel
def _check(table: Records, changes: Ints, vector: Floats, step: int) -> int:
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
    changes[0, 0] = count
    return mask


@kernel
def _add(summed: Ints, hvf: Ints, totals: Floats, vector: Floats, hours: float) -> None:
    """A reading that a failed solver left unknown adds nothing. Its step already counts as violating."""
    for k in range(len(summed)):
        rate = vector[summed[k, 0]]
        if np.isfinite(rate):
            totals[summed[k, 1]] += hours * rate
    for k in range(hvf.shape[1]):
        actual = vector[hvf[0, k]]
        if np.isfinite(actual):
            totals[-2] = max(totals[-2], actual)
            totals[-1] = max(totals[-1], abs(actual - vector[hvf[1, k]]))

"""All that a report needs of a recording, read once."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from hcng_base.arrays import Floats
from monitoring.frames import Limit, Violation
from monitoring.guard_notes import GuardNote, GuardTally
from monitoring.records.judging import full_summary, judge_again
from monitoring.records.recording import Recording
from monitoring.report.charts import clock_axis
from monitoring.report.curves import Curves
from monitoring.report.wording import DAY_S, clock_time
from plant_models.channels import Channel
from scenarios.schema.registry import KINDS, RESERVES

ERROR = Channel("system", "renewables", "error_mw")
BAND_LOW, BAND_HIGH = Channel("system", "plan", "band_low_mw"), Channel("system", "plan", "band_high_mw")
OUTSIDE_BAND = Channel("system", "plan", "outside_band")  # 1 or 0; worked out here, not recorded

_NEGLIGIBLE_MW = 1e-3
QUALITY = ("wobbe_mj_m3", "gcv_mj_m3", "relative_density", "combustion_potential", "composition_change_per_h")
_RESERVES = {name for reserve in RESERVES.values() for name in (reserve.response, reserve.up, reserve.down)}
_OF_NETWORKS = {"hvf", "pressure_bar", "flow_mva", "loading_percent", "vm_pu"}
# By kind and quantity: the readings of the devices that have a section, and of those in the power balance.
_IN_SECTIONS = {(kind.name, reading.quantity) for kind in KINDS if kind.section for reading in kind.readings}
_IN_BALANCE = {(kind.name, reading.quantity) for kind in KINDS if kind.terminal for reading in kind.readings}
_TWO_WAY = {kind.name for kind in KINDS if kind.terminal and kind.terminal.feeds and kind.terminal.draws}
FED, DRAWN = "fed_mw", "drawn_mw"  # totals of the two signs of `power_mw`, for a kind that has both


def _always_kept(channel: Channel) -> bool:
    quantity = channel.quantity.removeprefix("planned_")
    if channel.kind in ("system", "gas") or quantity in _OF_NETWORKS or quantity in _RESERVES:
        return True
    return (channel.kind, quantity) in _IN_SECTIONS


def _totalled(key: Channel) -> bool:
    declared = (key.kind, key.quantity)
    return declared in _IN_SECTIONS or declared in _IN_BALANCE or key.quantity in {"linepack_kg", *_RESERVES}


def total(kind: str, quantity: str) -> Channel:
    """Stands for the sum of a quantity over every element of a kind."""
    return Channel(kind, "", quantity)


class Run:
    """Its `curves` hold the channels that are always charted, those that broke a limit, and the totals."""

    def __init__(self, recording: Recording) -> None:
        self.info = info = recording.info
        self.settings = recording.settings
        if "steps" in recording.summary:
            self.summary, self.violations = full_summary(recording), recording.violations
            self.frames = self.summary["steps"] + 1
        else:
            self.summary, self.violations, self.frames = _judge_again(recording)
        self.steps: int = self.summary["steps"]
        self.end_s = self.steps * info.step_s
        self._recording = recording
        if recording.guard_mode:  # counted again, since a killed run has no summary
            tally = GuardTally()
            for note in self.guard_notes():
                tally.add(note)
            self.summary = self.summary | {"guard": {"mode": recording.guard_mode, **tally.summary()}}

        self.limits: dict[Channel, list[Limit]] = defaultdict(list)
        for limit in info.limits:
            self.limits[limit.channel].append(limit)
        self.stages = recording.stages
        for stage in reversed(self.stages):  # a limit that has moved since still judged the steps of its stage
            for limit in [limit for limit in stage.info.limits if limit.channel not in self.limits]:
                self.limits[limit.channel].append(limit)
        self._members: dict[Channel, list[Channel]] = defaultdict(list)
        for channel in info.channels:
            self._members[total(channel.kind, channel.quantity)].append(channel)
        self.curves = self._read(recording)
        self.axis = clock_axis(self.end_s, self.curves.points)

    def guard_notes(self) -> Iterator[GuardNote]:
        """Of the recorded steps. They are read anew each time, since a long run may have very many."""
        return (note for note in self._recording.guard_notes() if note.time_s <= self.end_s)

    def every(self, kind: str, quantity: str) -> list[Channel]:
        return self._members.get(total(kind, quantity), [])

    def channel(self, name: str) -> Channel:
        return self.info.channels[self.info.channels.places[name]]

    def clock_time(self, time_s: int) -> str:
        return clock_time(time_s, with_day=self.end_s > DAY_S)

    def energy_mwh(self, power: Channel) -> float:
        return self.curves.sum(power) * self.info.step_s / 3600

    def _read(self, recording: Recording) -> Curves:
        places = self.info.channels.places
        broken = {violation.channel for violation in self.violations}
        limits = [limit for its_limits in self.limits.values() for limit in its_limits]
        broken |= {limit.reach.name for limit in limits if limit.reach and limit.channel.name in broken}
        watched = broken | {limit.channel.name for limit in limits if limit.channel.quantity in QUALITY}
        kept = [channel for channel in self.info.channels if _always_kept(channel) or channel.name in watched]
        kept_places = [places[channel.name] for channel in kept]
        totals = {key: [places[c.name] for c in them] for key, them in self._members.items() if _totalled(key)}
        signed = {
            total(kind, way): (sign, totals[total(kind, "power_mw")])
            for kind in sorted(_TWO_WAY)
            for way, sign in ((FED, 1), (DRAWN, -1))
            if total(kind, "power_mw") in totals
        }
        banded = [places[c.name] for c in (BAND_LOW, ERROR, BAND_HIGH)] if BAND_LOW.name in places else []

        def groups() -> Iterator[Floats]:
            for rows in recording.groups() if self.frames else ():
                derived = [rows[:, members].sum(axis=1) for members in totals.values()]
                derived += [np.maximum(sign * rows[:, members], 0).sum(axis=1) for sign, members in signed.values()]
                if banded:
                    derived.append((np.diff(rows[:, banded]) < -_NEGLIGIBLE_MW).any(axis=1))
                yield np.column_stack([rows.take(kept_places, axis=1), *derived])

        return Curves([*kept, *totals, *signed, *([OUTSIDE_BAND] if banded else [])], groups(), self.frames)


def _judge_again(recording: Recording) -> tuple[dict[str, Any], list[Violation], int]:
    """The summary, violations and number of frames of a killed run, which recorded no score and no open violation."""
    judge, ended, frames = judge_again(recording.info, recording.stages, recording.vectors())
    steps = max(frames - 1, 0)
    return judge.summary(steps), ended + judge.open_violations(steps), frames

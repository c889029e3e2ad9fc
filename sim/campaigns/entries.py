"""A campaign's entries: each is one day of one scenario under one controller."""

from collections.abc import Iterator
from dataclasses import dataclass

from dispatch.plan import Plan
from scenarios.schema.case import Case
from sim.campaigns.loading import Campaign
from sim.campaigns.plans import Plans
from sim.campaigns.scenario_days import ScenarioDay
from sim.engine.simulation import Simulation
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import DayKey, Record, case_inputs, digest, plan_digest
from sim.many_days.day_record import failed_day, simulate_day
from sim.many_days.processes import WorkerLostError

_BEFORE_VERSION = " (version "


def entry_label(scenario: str, controller: str, day: DayKey) -> str:
    """How a user names an entry."""
    return f"{scenario}/{controller}/{day}"


def entry_key(label: str, version: str) -> str:
    """How the journal names it. With other inputs it has another version, so its old record is never taken for it."""
    return f"{label}{_BEFORE_VERSION}{version})"


def label_and_version(key: str) -> tuple[str, str]:
    """The parts of an `entry_key`."""
    label, _, version = key.removesuffix(")").rpartition(_BEFORE_VERSION)
    return label, version


def entry_name(key: DayKey) -> str:
    """The label in an `entry_key`."""
    return label_and_version(str(key))[0]


@dataclass(frozen=True)
class DayEntry:
    """All that is needed to run an entry anywhere."""

    label: str
    version: str  # a digest of all the rest
    case: Case
    day: ScenarioDay
    plan: Plan | str  # or why there is none
    contender: Contender

    @property
    def key(self) -> str:
        """In the journal."""
        return entry_key(self.label, self.version)

    def simulation(self) -> Simulation:
        """At the start of the day."""
        assert isinstance(self.plan, Plan)
        return Simulation(self.case, self.plan, deviation=self.day.real or "model", seed=self.day.seed)

    def simulate(self) -> Record:
        """As in a backtest, a day with no plan violates in every step, and one with no data enters no rate."""
        if self.day.lacking:
            return {"status": "no_data", "reason": self.day.lacking}
        if isinstance(self.plan, str):
            return self.failed(self.plan) | {"status": "no_plan"}
        return simulate_day(self.simulation(), self.contender)

    def failed(self, reason: str) -> Record:
        """The record of this day if it cannot be finished."""
        real = self.day.real
        horizon_s = real.outlook(self.case).horizon_s if real else self.case.time.horizon_s
        return failed_day(reason, horizon_s // self.case.time.step_s)


@dataclass(frozen=True)
class EntriesJob:
    """Runs any of some entries by its key, so that one set of workers serves them all."""

    entries: dict[str, DayEntry]

    def __call__(self, key: str) -> Record:
        """Simulate the entry."""
        return {"day": key, **self.entries[key].simulate()}

    def lost(self, key: str, reason: str) -> Record:
        """The record of an entry that ended its worker. Only a user's code is blamed for that."""
        if self.entries[key].contender.controller is None:
            raise WorkerLostError(
                f"day {entry_name(key)} keeps losing its worker; if memory is short, give fewer `workers`"
            )
        return {"day": key, **self.entries[key].failed(reason)}


def entries_of(campaign: Campaign, plans: Plans) -> Iterator[DayEntry]:
    """A day's entries are neighbours, so that a campaign that is stopped early has days to compare."""
    plan_digests = {
        forecast: "none" if isinstance(plan, str) else plan_digest(plan) for forecast, plan in plans.items()
    }
    for scenario in campaign.scenarios:
        case_digest = case_inputs("campaign", scenario.case)["case"]
        for day in scenario.days:
            plan = day.lacking or plans.get(day.forecast_digest, "it has not been planned")
            planned = None if day.lacking else plan_digests.get(day.forecast_digest)
            for controller in campaign.controllers:
                label = entry_label(scenario.table.name, controller.table.name, day.key)
                version = digest([label, case_digest, planned, day.seed, day.weather_digest, controller.identity])
                yield DayEntry(label, version, scenario.case, day, plan, controller.contender)

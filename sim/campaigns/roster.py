"""What a campaign's folder says of the campaign. With the journal of days, it gives every result."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError, model_validator

from dispatch.plan import Plan
from hcng_base.errors import InputError
from hcng_base.files import read_versioned
from monitoring.limits.verdicts import CRITERIA
from scenarios.schema.script import Event, Sensor
from sim.campaigns.criteria import limits_of
from sim.campaigns.entries import DayEntry, entry_key, entry_label
from sim.campaigns.loading import Campaign, CampaignController, CampaignScenario
from sim.campaigns.plans import Plans
from sim.many_days.day_journal import DayKey, digest

ROSTER_FILE = "campaign.json"
ROSTER_FORMAT = 1
_DAY_S = 86_400


class ListedController(BaseModel):
    """A controller, as the results describe it."""

    name: str
    source: str
    version: str
    digest: str  # equal for two controllers only if they are the same one
    guard: Literal["act", "advise"] | None = None


class ListedScenario(BaseModel):
    """A scenario, and for each controller's name its criteria and the version of each day."""

    name: str
    description: str
    events: list[Event]
    sensors: list[Sensor]
    real: bool
    origin: str  # of its days, for people
    risks: list[float]  # of its plans
    uncertified_plans: int
    knots_s: list[float]
    days: list[DayKey]
    limits: dict[str, dict[str, float]]
    versions: dict[str, list[str]]

    def keys(self, controller: str) -> dict[DayKey, str]:
        """The journal's key for each day under a controller."""
        versions = zip(self.days, self.versions[controller], strict=True)
        return {day: entry_key(entry_label(self.name, controller, day), version) for day, version in versions}


class Roster(BaseModel):
    """Stored as `ROSTER_FILE`."""

    format: Literal[1] = 1
    name: str
    description: str
    file: str
    case: str
    step_s: int
    controllers: list[ListedController]
    scenarios: list[ListedScenario]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for scenario in self.scenarios:
            for controller in self.controllers:
                limits = scenario.limits.get(controller.name)
                versions = scenario.versions.get(controller.name, ())
                if limits is None or limits.keys() - CRITERIA or len(versions) != len(scenario.days):
                    raise ValueError("its tables do not fit each other")
        return self


def roster_of(campaign: Campaign, plans: Plans, entries: Iterable[DayEntry]) -> Roster:
    """Of the campaign as it is now."""
    versions = {entry.label: entry.version for entry in entries}
    return Roster(
        name=campaign.name,
        description=campaign.file.description,
        file=str(campaign.path.absolute()),
        case=campaign.case.name,
        step_s=campaign.case.time.step_s,
        controllers=list(map(_listed_controller, campaign.controllers)),
        scenarios=[_listed(campaign, scenario, plans, versions) for scenario in campaign.scenarios],
    )


def _listed_controller(controller: CampaignController) -> ListedController:
    guard = controller.contender.guard
    about = controller.table.model_dump(include={"name", "source", "version"}) | {"guard": guard and guard.mode}
    return ListedController(**about, digest=digest(controller.identity))


def _listed(campaign: Campaign, scenario: CampaignScenario, plans: Plans, versions: dict[str, str]) -> ListedScenario:
    table = scenario.table
    case = scenario.case
    controllers = [controller.table for controller in campaign.controllers]
    real = next((day.real for day in scenario.days if day.real), None)
    forecasts = {day.forecast_digest for day in scenario.days if not day.lacking}
    followed = [plan for forecast in forecasts if isinstance(plan := plans[forecast], Plan)]
    seed = campaign.file.seed if table.seed is None else table.seed
    return ListedScenario(
        name=table.name,
        description=table.description,
        events=case.events,
        sensors=case.sensors,
        real=real is not None,
        origin=str(real.actual.origin) if real else f"seed {seed or 0}",
        risks=sorted({plan.settings.risk for plan in followed}),
        uncertified_plans=sum(not plan.certified or bool(plan.certificate_fault(case)) for plan in followed),
        knots_s=case.time.knots_s(_DAY_S if real else None).tolist(),
        days=[day.key for day in scenario.days],
        limits={it.name: limits_of(campaign.file.criteria, table.criteria, it.criteria) for it in controllers},
        versions={
            it.name: [versions[entry_label(table.name, it.name, day.key)] for day in scenario.days]
            for it in controllers
        },
    )


def load_roster(folder: Path) -> Roster:
    """Raises `InputError` unless the folder is a campaign's."""
    path = folder / ROSTER_FILE
    if not path.is_file():
        raise InputError(f"{folder}: holds no {ROSTER_FILE}; give the folder of a campaign's results")
    try:
        return Roster.model_validate(read_versioned(path, "a campaign's record", ROSTER_FORMAT))
    except ValidationError:
        raise InputError(f"{path}: is damaged; run the campaign again, which keeps its days") from None

"""What a study is made of."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from scenarios.checks.targets import Targets
from scenarios.schema.case import Case
from sim.studies.measures.base import Measure
from sim.studies.measures.violations import VIOLATIONS


def _unchanged(case: Case) -> Case:
    return case


@dataclass(frozen=True)
class Variant:
    """One row of a study: a change to the study's settings and to the case.

    In a sweep, the variants of one `curve` are joined by a line along `x`. One without an `x` is drawn as a level.
    """

    name: str
    about: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    change: Callable[[Case], Case] = _unchanged
    curve: str = ""
    x: float | None = None

    @property
    def slug(self) -> str:
        return re.sub(r"[^a-z0-9.]+", "-", self.name.lower()).strip("-")

    def applied_to(self, case: Case) -> Case:
        """The changed case, without the events and sensors of elements that the change took away."""
        case = self.change(case)
        targets = Targets.of_case(case)
        events = [event for event in case.events if targets.find(event.kind, event.target)]
        sensors = [sensor for sensor in case.sensors if targets.find("stuck_sensor", sensor.target)]
        return case.model_copy(update={"events": events, "sensors": sensors})


@dataclass(frozen=True)
class Study:
    """Costs are measured from that of the first variant. With an `x_title` it is plotted as a sweep, else as bars."""

    name: str
    title: str
    variants: Sequence[Variant]
    settings: Mapping[str, Any] = field(default_factory=dict)  # arguments of `make_plan` that the variants share
    sigma_fraction: float | None = None  # replaces that of every renewable site
    x_title: str = ""
    measure: Measure = VIOLATIONS
    case: str = "demo"  # the bundled case that it runs on, unless given another

    def __post_init__(self) -> None:
        if len({variant.slug for variant in self.variants}) < max(len(self.variants), 1):
            raise ValueError(f"the study {self.name!r} needs variants, with names that differ in letters or digits")


def with_sigma(case: Case, sigma_fraction: float) -> Case:
    sites = [site.model_copy(update={"sigma_fraction": sigma_fraction}) for site in case.renewables]
    return case.model_copy(update={"renewables": sites})


def larger_stores(factor: float) -> Callable[[Case], Case]:
    """Each store holds this many times as much, and starts the day with what it did before."""

    def change(case: Case) -> Case:
        stations = [it.model_copy(update={"store_max_kg": factor * it.store_max_kg}) for it in case.stations]
        return case.model_copy(update={"stations": stations})

    return change

"""What a study knows of one variant, and the form that every way of measuring it has."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dispatch.plan import Plan
from dispatch.settings import Settings
from monitoring.report.study_table import Presentation, Row
from scenarios.schema.case import Case
from sim.studies import study_folder


@dataclass(frozen=True)
class VariantRun:
    """One variant's case, settings and folder, and the days that it is to meet."""

    case: Case
    settings: Settings
    folder: Path
    days: int
    seed: int
    workers: int | None

    @property
    def inputs(self) -> dict[str, Any]:
        return {"case": study_folder.case_version(self.case), "settings": self.settings.model_dump(mode="json")}

    def cached(self, name: str, plan: Plan, work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The result of some work on this plan and these days, which is done only if the folder does not hold it."""
        path = self.folder / f"{name}.json"
        inputs = self.inputs | {"cost": plan.cost, "days": self.days, "seed": self.seed}
        return study_folder.load_result(path, inputs) or study_folder.store_result(path, inputs, work())


@dataclass(frozen=True)
class Measure:
    """How a study judges a variant that has a plan, and how it shows the figures."""

    figures: Callable[[VariantRun, Plan], Row]  # what it adds to the variant's row
    presentation: Presentation
    lacking: Callable[[Case], list[str]] = lambda case: []  # what it needs and the case does not have
    against_first: Callable[[Row, Row], Row] = lambda row, first: {}  # what it adds once all rows are known

"""The figures in docs/campaigns.md: the example's campaign, and how often its kind of interval holds the truth."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hcng_sim import run_campaign
from monitoring.report.campaign_wording import FIGURES
from sim.many_days.intervals import difference_interval, mean_interval

EXAMPLE = Path(__file__).parents[1] / "examples/campaign.toml"
_SHOWN = ("plant_violation_minutes", "cost", "max_hvf")
HEADINGS = ["Scenario", *(FIGURES[key].title for key in _SHOWN)]
_DAYS = (3, 10, 50)
# How to draw a table of differences, and their true mean.
LAWS = {
    "Normal": (lambda rng, shape: rng.normal(1, 1, shape), 1.0),
    "Zero on 70 % of days, else exponential": (
        lambda rng, shape: (rng.random(shape) < 0.3) * rng.exponential(1, shape),
        0.3,
    ),
    "Zero on 90 %, else lognormal with σ = 1": (
        lambda rng, shape: (rng.random(shape) < 0.1) * rng.lognormal(0, 1, shape),
        0.1 * np.exp(0.5),
    ),
    "Zero on 70 %, else lognormal with σ = 1.5": (
        lambda rng, shape: (rng.random(shape) < 0.3) * rng.lognormal(0, 1.5, shape),
        0.3 * np.exp(1.125),
    ),
    "About 1, but −20 on 5 % of days": (
        lambda rng, shape: np.where(rng.random(shape) < 0.05, -20, rng.normal(1, 0.2, shape)),
        -0.05,
    ),
}


def rows(folder: Path, workers: int) -> Iterator[list[str]]:
    """The trim less the affine policy, with the interval."""
    yield HEADINGS
    for scenario in run_campaign(EXAMPLE, out=folder, workers=workers)["scenarios"]:
        differences = scenario["comparisons"][0]["differences"]
        cells = []
        for key in _SHOWN:
            figure = FIGURES[key]
            low, high = (figure.change_text(end, with_unit=False) for end in differences[key]["change_ci95"])
            cells.append(f"{figure.change_text(differences[key]['change'])} ({low} to {high})")
        yield [f"`{scenario['name']}`", *cells]


def coverage_rows(trials: int) -> Iterator[list[str]]:
    """In per cent, of the trials in which some day differs. Student's interval is in brackets."""
    yield ["Differences", *(f"{days} days" for days in _DAYS)]
    for name, (draw, truth) in LAWS.items():
        cells = []
        for days in _DAYS:
            samples = [sample for sample in draw(np.random.default_rng(days), (trials, days)) if sample.any()]
            ours, students = (
                100 * np.mean([low <= truth <= high for low, high in map(interval, samples)])
                for interval in (difference_interval, mean_interval)
            )
            cells.append(f"{ours:.0f} ({students:.0f})")
        yield [name, *cells]

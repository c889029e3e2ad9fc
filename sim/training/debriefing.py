"""Scoring a recorded run of an exercise."""

from pathlib import Path
from typing import Any

from sim.training.exercises import Exercise


def debrief(exercise: Exercise, folder: str | Path) -> dict[str, Any]:
    """Returns `score` (-100 to 100), and `parts`: a list of `name`, `points`, `unit`, `trainee` and `left_alone`."""
    raise NotImplementedError("scoring is not written yet")

"""Exercises for operators, their score and their debrief."""

from sim.training.debriefing import debrief
from sim.training.exercises import Exercise, bundled_exercises, find_exercise

__all__ = ["Exercise", "bundled_exercises", "debrief", "find_exercise"]

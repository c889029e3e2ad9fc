"""The public Python interface. What is not named here may change between releases."""

from dispatch.plan import Plan, load_plan
from monitoring.feed import Publisher
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.metrics import Metrics
from monitoring.recording import Recording
from monitoring.subscriber import FeedError, Subscriber
from scenarios.faults import InputError, NoPlanError
from scenarios.history import RealDay
from scenarios.loading import load_case
from scenarios.schema.case import Case
from scenarios.series import read_series
from sim.many_days.backtest import run_backtest
from sim.many_days.ensemble import run_ensemble
from sim.planning import make_plan
from sim.replaying import replay
from sim.resuming import resume
from sim.running import run
from sim.simulation import Observation, Simulation

__all__ = [
    "Case",
    "FeedError",
    "Frame",
    "InputError",
    "Metrics",
    "NoPlanError",
    "Observation",
    "Observer",
    "Plan",
    "Publisher",
    "RealDay",
    "Recording",
    "RunInfo",
    "Simulation",
    "Subscriber",
    "Violation",
    "load_case",
    "load_plan",
    "make_plan",
    "read_series",
    "replay",
    "resume",
    "run",
    "run_backtest",
    "run_ensemble",
]

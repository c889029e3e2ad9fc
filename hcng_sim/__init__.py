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
from sim.links.modbus import ModbusLink
from sim.links.zeromq import ControllerLink
from sim.links.zeromq_client import ControllerClient
from sim.many_days.backtest import run_backtest
from sim.many_days.ensemble import run_ensemble
from sim.pacing import OverrunError
from sim.planning import make_plan
from sim.replaying import replay
from sim.resuming import resume
from sim.running import run
from sim.simulation import Observation, Simulation

__all__ = [
    "Case",
    "ControllerClient",
    "ControllerLink",
    "FeedError",
    "Frame",
    "InputError",
    "Metrics",
    "ModbusLink",
    "NoPlanError",
    "Observation",
    "Observer",
    "OverrunError",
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

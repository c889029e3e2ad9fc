"""The public Python interface. What is not named here may change between releases."""

from contextlib import suppress

from hcng_sim import _own_packages  # noqa: F401 (it must come before the packages that it checks)

# isort: split
from dispatch.plan import Plan, load_plan
from hcng_base.errors import InputError, NoPlanError
from monitoring.feed.publisher import Publisher
from monitoring.feed.subscriber import FeedError, Subscriber
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.guard_notes import GuardNote
from monitoring.metrics.server import Metrics
from monitoring.records.recording import Recording
from plant_models.state import PlantState
from scenarios.changing import change_case
from scenarios.forecast.history import RealDay
from scenarios.loading import build_case, load_case
from scenarios.saving import save_case
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from scenarios.series import read_series
from sim.campaigns.runner import run_campaign
from sim.certification.planning import certify, make_plan
from sim.control.link import ControllerError, Decision, Link
from sim.engine.forecasts import Ahead
from sim.engine.forks import Fork
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.guard.settings import Guard
from sim.learning.agents import AgentController
from sim.links.helics import HelicsLink
from sim.links.modbus import ModbusLink
from sim.links.zeromq import ControllerLink
from sim.links.zeromq_client import ControllerClient
from sim.many_days.backtest import run_backtest
from sim.many_days.ensemble import run_ensemble
from sim.many_days.outages import run_outages
from sim.runs.new_run import run
from sim.runs.pacing import OverrunError
from sim.runs.replaying import replay
from sim.runs.resuming import resume

with suppress(ImportError):  # Gymnasium is an extra
    from gymnasium import register as _register

    _register("Redispatch-v0", entry_point="sim.learning.environment:RedispatchEnv")

__all__ = [
    "AgentController",
    "Ahead",
    "Case",
    "ControllerClient",
    "ControllerError",
    "ControllerLink",
    "Decision",
    "Event",
    "FeedError",
    "Fork",
    "Frame",
    "Guard",
    "GuardNote",
    "HelicsLink",
    "InputError",
    "Link",
    "Metrics",
    "ModbusLink",
    "NoPlanError",
    "Observation",
    "Observer",
    "OverrunError",
    "Plan",
    "PlantState",
    "Publisher",
    "RealDay",
    "Recording",
    "RunInfo",
    "Simulation",
    "Subscriber",
    "Violation",
    "build_case",
    "certify",
    "change_case",
    "load_case",
    "load_plan",
    "make_plan",
    "read_series",
    "replay",
    "resume",
    "run",
    "run_backtest",
    "run_campaign",
    "run_ensemble",
    "run_outages",
    "save_case",
]

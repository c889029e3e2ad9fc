"""The choices that shape a plan."""

import logging
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from hcng_base.errors import InputError, suggest
from scenarios.checks.explaining import explain
from scenarios.schema.base import within
from scenarios.schema.case import Case

log = logging.getLogger(__name__)
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"power_flow": "dc", "real_gas": False, "hvf_model": "network", "ambiguity": "split", "certify": False},
}
# What `method="misocp"` brings with it: Liu's model, his gap, and about the time that he needed.
_MISOCP = {key: value for key, value in PRESETS["paper"].items() if key != "ambiguity"}
_MISOCP |= {"gap": 0.005, "time_limit_s": 1200.0}

GAMMA_SETS = ("unimodal", "split", "outer", "moment", "bonferroni")  # whose size is γ1 and γ2
RADIUS_SETS = ("kl", "wasserstein", "box")
AMBIGUITY_SETS = (*GAMMA_SETS, "gaussian", *RADIUS_SETS)
DEFAULT_RADII = {"kl": 0.02, "wasserstein": 0.02}
MOST_REPEAT_DAYS = 366
SMALLEST_GAMMA2, LARGEST_GAMMA = 0.01, 100


class Settings(BaseModel):
    """A plan stores these, so it says how it was made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    risk: Annotated[float, within(1e-4, 0.5, "a probability: write 5 % as 0.05")] = 0.05
    ambiguity: str = "unimodal"
    gamma1: Annotated[float, within(0, LARGEST_GAMMA)] = 0.1
    gamma2: Annotated[float, within(SMALLEST_GAMMA2, LARGEST_GAMMA)] = 1.1
    radius: Annotated[float, within(0, 5, "nats for kl, sigmas for wasserstein, a fraction for box")] | None = None
    cross_validate: bool = False  # the values chosen then replace the radius, or γ1 and γ2
    power_flow: Literal["ac", "dc"] = "ac"
    real_gas: bool = True
    constant_z: bool = False  # which `real_gas = False` implies
    hvf_model: Literal["nodal", "network"] = "nodal"
    participants: Literal["everyone", "other-units", "electrolysers", "nobody"] = "everyone"
    curtailment_reserve: bool = True
    fixed_hvf: Annotated[float, within(0, 1, "a fraction: write 8 % as 0.08")] | None = None
    certify: bool = True
    repeat_days: Annotated[int, within(1, MOST_REPEAT_DAYS, "days on end that the plan is tried for")] = 1
    robust: bool | None = None  # left out: if the case has a box of errors and units to commit
    method: Literal["smooth", "misocp"] = "smooth"
    bits: Annotated[int, within(1, 12, "binary digits of the HVF")] = 3
    lower_bound: bool = False
    solver: Literal["auto", "ipopt", "highs", "scip", "gurobi"] = "auto"
    time_limit_s: Annotated[float, within(0.01, 1e7, "seconds")] | None = None
    gap: Annotated[float, within(0, 0.5, "a fraction: write 1 % as 0.01")] = 0.005

    @classmethod
    def of(cls, preset: str = "default", **changes: Any) -> "Settings":
        """A preset's settings, with every change that is not None."""
        if preset not in PRESETS:
            raise InputError(f"there is no preset {preset!r}; {suggest(preset, PRESETS)}")
        implied = _MISOCP if changes.get("method") == "misocp" else {}
        raw = PRESETS[preset] | implied | {key: value for key, value in changes.items() if value is not None}
        try:
            settings = cls.model_validate(raw)
        except ValidationError as error:
            raise InputError.listing("plan settings", list(explain(error, raw, cls))) from None
        if faults := list(settings._conflicts()):
            raise InputError(faults[0]) if len(faults) == 1 else InputError.listing("plan settings", faults)
        return settings

    def for_case(self, case: Case) -> "Settings":
        """With what was left to the case filled in."""
        commits = any(unit.committable for unit in case.units)
        if commits and self.solver == "ipopt":
            raise InputError(f'`solver="ipopt"` cannot decide which units of {case.name!r} run; use `solver="auto"`')
        if case.voltage_control and case.voltage_control.stepped and (self.solver, self.power_flow) == ("ipopt", "ac"):
            raise InputError(
                f'`solver="ipopt"` cannot decide the whole positions of the taps and capacitors of {case.name!r}; '
                'use `solver="auto"`'
            )
        if case.voltage_control and self.power_flow == "dc":
            log.warning(
                "Warning: a DC plan has no voltages, so it leaves the devices of [voltage_control] as the case sets "
                'them, and its cost leaves out voltage deviation. Use `power_flow="ac"` to plan them.'
            )
        needs = {
            "renewables": bool(case.renewables),
            "a unit with committable = true": commits,
            "uncertainty.box_fraction": case.uncertainty.box_fraction is not None,
        }
        lacking = " and ".join(need for need, met in needs.items() if not met)
        if self.robust and lacking:
            raise InputError(f"`robust=True` needs {lacking}, which {case.name!r} lacks; add that, or leave it out")
        return self.model_copy(update={"robust": True}) if self.robust is None and not lacking else self

    def require_known_set(self) -> None:
        """Raises `InputError` if `ambiguity` names no set."""
        if self.ambiguity not in AMBIGUITY_SETS:
            raise InputError(f"there is no ambiguity set {self.ambiguity!r}; {suggest(self.ambiguity, AMBIGUITY_SETS)}")

    def _conflicts(self) -> Iterator[str]:
        self.require_known_set()
        if self.fixed_hvf is not None and self.hvf_model != "network":
            yield 'a fixed HVF applies to the network-wide model; add `preset="paper"` or `hvf_model="network"`'
        if self.method == "misocp":
            yield from self._misocp_conflicts()
        if self.radius is not None and self.ambiguity not in RADIUS_SETS:
            yield f'the {self.ambiguity} set has no radius; leave it out, or use `ambiguity="kl"`, wasserstein or box'
        if self.cross_validate and self.ambiguity not in (*GAMMA_SETS, *DEFAULT_RADII):
            yield f"the {self.ambiguity} set has nothing to cross-validate; leave that out, or choose another set"

    def _misocp_conflicts(self) -> Iterator[str]:
        for asked, option, reason in (
            (self.power_flow == "ac", '`power_flow="ac"`', "needs a DC grid"),
            (self.hvf_model == "nodal", '`hvf_model="nodal"`', "needs one HVF for the whole network"),
            (self.certify, "`certify=True`", "cannot tighten its plan on the plant"),
            (self.solver in ("ipopt", "highs"), f'`solver="{self.solver}"`', "needs scip or gurobi"),
        ):
            if asked:
                yield f'`method="misocp"` {reason}; leave out {option}, or use `method="smooth"`'

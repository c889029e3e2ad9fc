"""The choices that shape a plan."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from scenarios.faults import InputError, suggest
from scenarios.loading import explain
from scenarios.schema.base import within

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"power_flow": "dc", "real_gas": False, "hvf_model": "network", "ambiguity": "split", "certify": False},
}


class Settings(BaseModel):
    """A plan stores these, so it says how it was made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    risk: Annotated[float, within(1e-4, 0.5, "a probability: write 5 % as 0.05")] = 0.05
    ambiguity: str = "unimodal"
    gamma1: Annotated[float, within(0, 100)] = 0.1
    gamma2: Annotated[float, within(0.01, 100)] = 1.1
    power_flow: Literal["ac", "dc"] = "ac"
    real_gas: bool = True
    hvf_model: Literal["nodal", "network"] = "nodal"
    participants: Literal["everyone", "other-units", "electrolysers", "nobody"] = "everyone"
    curtailment_reserve: bool = True
    fixed_hvf: Annotated[float, within(0, 1, "a fraction: write 8 % as 0.08")] | None = None
    certify: bool = True

    @classmethod
    def of(cls, preset: str = "default", **changes: Any) -> "Settings":
        """A preset's settings, with every change that is not None."""
        if preset not in PRESETS:
            raise InputError(f"there is no preset {preset!r}; {suggest(preset, PRESETS)}")
        raw = PRESETS[preset] | {key: value for key, value in changes.items() if value is not None}
        try:
            settings = cls.model_validate(raw)
        except ValidationError as error:
            raise InputError.listing("plan settings", list(explain(error, raw, cls))) from None
        if settings.fixed_hvf is not None and settings.hvf_model != "network":
            raise InputError("a fixed HVF applies to the network-wide model; add --preset paper or --hvf-model network")
        return settings

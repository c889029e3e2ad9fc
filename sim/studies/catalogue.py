"""The studies that have names. Each repeats an experiment of one of the papers."""

from collections.abc import Iterable

from hcng_base.errors import InputError, suggest
from sim.studies.definition import Study, Variant, larger_stores
from sim.studies.measures import feeder
from sim.studies.measures.blending import BLEND, with_mixing_hvf
from sim.studies.measures.commitment import WIND_DAYS

_METHODS = {
    "M1": "bonferroni",
    "M2": "outer",
    "M3": "gaussian",
    "M4": "moment",
    "M^P": "split",
}
_RISKS = (0.05, 0.10, 0.15, 0.20, 0.25, 0.30)


def _as_liu(name: str, title: str, variants: Iterable[Variant], x_title: str = "") -> Study:
    """Liu's setting has no curtailment as reserve, and without that only small errors can be covered."""
    deterministic = Variant("P1", "deterministic", {"participants": "nobody"})
    settings = {"preset": "paper", "curtailment_reserve": False}
    return Study(name, title, [deterministic, *variants], settings, sigma_fraction=0.03, x_title=x_title)


_POLICIES = [
    Variant("P2", "units not fired by gas", {"participants": "other-units"}),
    Variant("P3", "electrolysers", {"participants": "electrolysers"}),
    Variant("P4", "electrolysers, 1.5 × store", {"participants": "electrolysers"}, larger_stores(1.5)),
    Variant("P^P", "everyone", {"participants": "everyone"}),
]
_BY_METHOD = [Variant(name, method, {"ambiguity": method}) for name, method in _METHODS.items()]
_BY_RISK = [
    Variant(f"{name} at {risk:.2f}", method, {"ambiguity": method, "risk": risk}, curve=f"{name}, {method}", x=risk)
    for name, method in _METHODS.items()
    for risk in _RISKS
]
_BY_HVF = [
    Variant("Variable", "variable HVF"),
    *(Variant(f"{pct} %", "fixed HVF", {"fixed_hvf": pct / 100}, curve="Fixed", x=pct) for pct in range(0, 21, 2)),
]
_COMMITMENTS = [
    Variant("Deterministic", "forecast alone", {"participants": "nobody", "robust": False}),
    Variant("Robust", "box", {"participants": "nobody", "robust": True}),
    Variant("Default", "box and band", {"robust": True}),
]
_BLENDS = [
    Variant(f"{pct} %{mark}", about, {"constant_z": bool(mark)}, with_mixing_hvf(pct / 100), curve=about, x=pct)
    for mark, about, percents in (("", "Z by pressure", range(0, 21, 5)), (", Z fixed", "constant Z", (0, 10, 20)))
    for pct in percents
]
_QUALITIES = [
    Variant("Case 1", "robust", {"ambiguity": "box", "radius": 0.4}),
    Variant("Case 2", "no hydrogen", change=feeder.without_stations),
    Variant("Case 3", "no quality management", change=feeder.without_quality_management),
    Variant("Case 4", "everything"),
    Variant("Cap alone", "limits, but no dosers", change=feeder.without_dosers),
]
_FEEDERS = [
    Variant("Case 1", "everything"),
    Variant("Case 2", "no gas turbines", change=feeder.without_turbines),
    Variant("Case 3", "no stations", change=feeder.without_stations),
    Variant("Case 4", "neither", change=feeder.uncoupled),
    Variant("Case 5", "twice the PV", change=feeder.with_twice_the_pv),
    Variant("Case 6", "no quality management", change=feeder.without_quality_management),
    Variant("No volt-VAR", "no taps, banks or inverters", change=feeder.without_volt_var),
]

STUDIES = {
    study.name: study
    for study in (
        _as_liu("policies", "Who answers the forecast error (Liu's Table I)", _POLICIES),
        _as_liu("methods", "Ways to treat the chance constraint (Liu's Table II)", _BY_METHOD),
        _as_liu("risk", "The methods at risks of 0.05 to 0.30 (Liu's Table III and Fig. 6)", _BY_RISK, "Risk ε"),
        _as_liu("hvf", "A fixed HVF of 0 to 20 % against a variable one (Liu's Fig. 5)", _BY_HVF, "Fixed HVF (%)"),
        Study(
            "commitment",
            "Deterministic against robust unit commitment (Yan's Tables 2 to 4)",
            _COMMITMENTS,
            measure=WIND_DAYS,
            case="newengland39",
        ),
        Study(
            "blending",
            "An HVF of 0 to 20 % at the entries (Qiu's Tables II to IV)",
            _BLENDS,
            {"participants": "nobody"},
            x_title="HVF at the entries (%)",
            measure=BLEND,
            case="rts24",
        ),
        Study(
            "gas-quality",
            "Hydrogen with and without quality management (Zhao's Tables V and VI)",
            _QUALITIES,
            {"ambiguity": "kl"},
            measure=feeder.QUALITY,
            case="feeder33",
        ),
        Study(
            "volt-pressure",
            "A feeder with parts taken away (the volt-pressure paper's Tables I and II)",
            _FEEDERS,
            measure=feeder.VOLT_PRESSURE,
            case="feeder33",
        ),
    )
}


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}; {suggest(name, STUDIES)}")
    return STUDIES[name]

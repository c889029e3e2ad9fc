"""The connections between gas nodes that hold no gas: compressors, regulators, valves and resistors."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.base import (
    Amount,
    Efficiency,
    Element,
    Name,
    Positive,
    Ratio,
    from_percent,
    within,
)
from scenarios.schema.declaration import (
    Bound,
    Kind,
    Look,
    Reading,
    Setpoint,
    Symbol,
    circle,
    or_unlimited,
    saturated,
)
from scenarios.schema.profile import (
    ONE,
    VaryingFraction,
    VaryingPressure,
    VaryingRatio,
)

Diameter = Annotated[float, within(10, 3000, "millimetres, not metres", lambda metres: 1e3 * metres)]
_BOW_TIE = "M-9-7V7L9-7V7Z"
_USUAL_ISENTROPIC_EFFICIENCY = 0.8


class Connection(Element):
    """Joins two nodes. Flow from `from` to `to` is positive."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    flow_max_kg_s: Positive | None = None


class Compressor(Connection):
    """Both efficiencies are the isentropic work over a power: that of the shaft, and that which the drive takes."""

    ratio: VaryingRatio | None = None
    outlet_bar: VaryingPressure | None = None
    ratio_min: Ratio = 1.0
    ratio_max: Ratio | None = None
    fuel_fraction: Annotated[float, within(0, 0.2, "a fraction of the flow", from_percent)] = 0.0
    efficiency: Efficiency | None = None
    isentropic_efficiency: Efficiency | None = None
    power_max_mw: Positive | None = None
    bus: Name | None = None

    one_of = ("ratio", "outlet_bar")
    ordered = (("ratio_min", "ratio_max"), ("efficiency", "isentropic_efficiency"))

    @model_validator(mode="after")
    def _drive_agrees(self) -> Self:
        if not self.has_shaft:
            self._refuse_idle(("isentropic_efficiency",), "power_max_mw or bus")
        if self.bus and self.fuel_fraction:
            raise ValueError("has a bus, so its drive is electric and burns no gas; remove fuel_fraction or bus")
        return self

    @property
    def has_shaft(self) -> bool:
        """Whether its shaft power matters: it has a limit, or an electric drive."""
        return bool(self.power_max_mw or self.bus)

    @property
    def work_per_shaft(self) -> float:
        """The isentropic efficiency, as given or assumed."""
        return self.isentropic_efficiency or max(_USUAL_ISENTROPIC_EFFICIENCY, self.efficiency or 0.0)

    @property
    def drive_per_shaft(self) -> float:
        """The MW that an electric drive takes for each MW at the shaft."""
        return self.work_per_shaft / (self.efficiency or self.work_per_shaft)


class Regulator(Connection):
    outlet_bar: VaryingPressure


class Valve(Connection):
    """Has no pressure drop while `open` is 0.5 or more. A short pipe is a valve that stays open."""

    open: VaryingFraction = ONE


class Resistor(Connection):
    drag: Amount | None = None
    diameter_mm: Diameter | None = None
    drag_density: Literal["inlet", "mean"] = "inlet"
    loss_bar: Amount | None = None

    one_of = ("drag", "loss_bar")

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        yield from super().conflicts(given)
        if "drag" in given and "diameter_mm" not in given:
            yield "drag needs diameter_mm; add it"
        if "drag_density" in given and "drag" not in given:
            yield "drag_density means nothing without drag; remove it"


def flow_limits(connections: Sequence[Connection], *quantities: str) -> Iterator[Bound]:
    """`flow_max_kg_s` holds in both directions."""
    for connection in connections:
        if most_kg_s := connection.flow_max_kg_s:
            for quantity in quantities:
                yield Bound("flow", connection.name, quantity, -most_kg_s, most_kg_s, most_kg_s)


def _limits(links: Sequence[Connection], case: Any) -> Iterator[Bound]:
    return flow_limits(links, "flow_kg_s")


_FLOW = Reading("flow_kg_s", measured=True)
RATIO = Setpoint(
    "ratio",
    span=lambda compressor: (compressor.ratio_min, or_unlimited(compressor.ratio_max)),
    group="link_setting",
    only_with="ratio",
)
OUTLET_PRESSURE = Setpoint(
    "outlet_bar",
    span=lambda link: (-inf, inf),
    group="link_setting",
    only_with="outlet_bar",
    shown_by=lambda link: f"node/{link.end}/pressure_bar",
)
OPENING = Setpoint(
    "open",
    span=lambda valve: (0.0, 1.0),
    group="link_setting",
    moves="on_off",
    inferred=lambda readings: float(readings["commanded_open"] >= 0.5),
    otherwise=saturated,
)
COMPRESSOR = Kind(
    name="compressor",
    table="gas.compressors",
    readings=(_FLOW, Reading("ratio", measured=True), Reading("fuel_mw", measured=True)),
    setpoints=(RATIO, OUTLET_PRESSURE),
    limits=_limits,
    outage="trip",
    bus="bus",
    joins_nodes=True,
    look=Look("compressor", Symbol(circle(10), "M-6-8L9-3.5M-6 8L9 3.5"), gas_caption="ratio"),
)
COMPRESSOR_SHAFT = Kind(
    name="compressor",
    select=lambda case: [compressor for compressor in case.gas.compressors if compressor.has_shaft],
    readings=(Reading("shaft_mw", charted=True),),
    section="Compressors",
)
ELECTRIC_DRIVE = Kind(
    name="compressor",
    table="gas.compressors",
    only_with="bus",
    readings=(Reading("power_mw", measured=True, charted=True, part_of_load="compressors"),),
    state=("wanted_mw",),
    section="Compressors",
)
REGULATOR = Kind(
    name="regulator",
    table="gas.regulators",
    readings=(_FLOW,),
    setpoints=(OUTLET_PRESSURE,),
    limits=_limits,
    joins_nodes=True,
    look=Look("regulator", Symbol(_BOW_TIE, "M0 0V-10M-5-10H5")),
)
VALVE = Kind(
    name="valve",
    table="gas.valves",
    readings=(_FLOW,),
    setpoints=(OPENING,),
    limits=_limits,
    joins_nodes=True,
    look=Look("valve", Symbol(_BOW_TIE)),
)
RESISTOR = Kind(
    name="resistor",
    table="gas.resistors",
    readings=(_FLOW,),
    limits=_limits,
    joins_nodes=True,
    look=Look("resistor", Symbol("M-9-4H9V4H-9Z")),
)
KINDS = (COMPRESSOR, COMPRESSOR_SHAFT, ELECTRIC_DRIVE, REGULATOR, VALVE, RESISTOR)

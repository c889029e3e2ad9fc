"""The [gas] table: the gases supplied and the network that carries them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from scenarios.components import COMPONENTS
from scenarios.faults import suggest
from scenarios.schema.base import Amount, Efficiency, Element, Fraction, Name, Positive, Pressure, Ratio, Table, within
from scenarios.schema.profile import (
    ONE,
    ZERO,
    Varying,
    VaryingAmount,
    VaryingFraction,
    VaryingPressure,
    VaryingRatio,
)

NATURAL_GAS, HYDROGEN = "natural_gas", "hydrogen"
Diameter = Annotated[float, within(10, 3000, "millimetres, not metres")]


def _check_composition(fractions: dict[str, float]) -> dict[str, float]:
    for name in fractions.keys() - COMPONENTS.keys():
        raise ValueError(f"has no component {name!r}; {suggest(name, COMPONENTS)}")
    if fractions.get(HYDROGEN):
        raise ValueError("holds hydrogen, which is tracked apart; give it as the source's hvf instead")
    if abs(sum(fractions.values()) - 1) > 1e-3:
        raise ValueError(f"sums to {sum(fractions.values()):g}; mole fractions must sum to 1")
    return fractions


def _check_compressibility(value: Any) -> Any:
    if value == "gerg2008":
        return value
    if type(value) in (int, float) and 0.5 <= value <= 1.5:
        return float(value)
    raise ValueError(f'is {value!r}; expected "gerg2008" or a constant from 0.5 to 1.5')


class GasQuality(Table):
    """A natural gas, by its composition or by its density and heating value."""

    composition: Annotated[dict[str, Fraction], AfterValidator(_check_composition)] | None = None
    relative_density: Annotated[float, within(0.4, 1.2, "against air")] = 0.6
    hhv_mj_kg: Annotated[float, within(20, 60, "MJ per kg, not kWh or per m³")] = 52.0

    @model_validator(mode="after")
    def _described_once(self) -> Self:
        if self.composition and self.model_fields_set & {"relative_density", "hhv_mj_kg"}:
            raise ValueError("give either composition, or relative_density and hhv_mj_kg")
        return self


class NamedGas(GasQuality, Element):
    pass


class Node(Element):
    p_min_bar: Annotated[float, within(0, 250, "absolute pressure in bar")] | None = None
    p_max_bar: Pressure | None = None
    hvf_max: Fraction | None = None
    curtail_bar: Pressure | None = None
    initial_bar: Pressure | None = None
    elevation_m: Annotated[float, within(-4000, 9000)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._ordered("p_min_bar", "p_max_bar")
        return self


class Connection(Element):
    """Joins two nodes. Flow from `from` to `to` is positive."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    flow_max_kg_s: Positive | None = None

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"joins {self.start!r} to itself; from and to must differ")
        return self


class Pipe(Connection):
    length_km: Annotated[float, within(0.001, 3000, "kilometres, not metres")]
    diameter_mm: Diameter
    friction: Annotated[float, within(0.001, 0.2, "Darcy's factor")] | None = None
    roughness_mm: Annotated[float, within(1e-5, 5, "millimetres")] | None = None

    @model_validator(mode="after")
    def _one_friction(self) -> Self:
        self._exactly_one("friction", "roughness_mm")
        return self


class Compressor(Connection):
    ratio: VaryingRatio | None = None
    outlet_bar: VaryingPressure | None = None
    ratio_min: Ratio = 1.0
    ratio_max: Ratio | None = None
    fuel_fraction: Annotated[float, within(0, 0.2, "a fraction of the flow")] = 0.0
    efficiency: Efficiency | None = None

    @model_validator(mode="after")
    def _one_control(self) -> Self:
        self._exactly_one("ratio", "outlet_bar")
        self._ordered("ratio_min", "ratio_max")
        return self


class Regulator(Connection):
    outlet_bar: VaryingPressure


class Valve(Connection):
    """Has no pressure drop while `open` is 0.5 or more. A short pipe is a valve that stays open."""

    open: VaryingFraction = ONE


class Resistor(Connection):
    drag: Amount | None = None
    diameter_mm: Diameter | None = None
    loss_bar: Amount | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        self._exactly_one("drag", "loss_bar")
        if self.drag is not None and self.diameter_mm is None:
            raise ValueError("drag needs diameter_mm")
        return self


class Source(Element):
    node: Name
    pressure_bar: VaryingPressure | None = None
    flow_kg_s: VaryingAmount | None = None
    gas: Name = NATURAL_GAS
    hvf: VaryingFraction = ZERO
    flow_min_kg_s: Amount | None = None
    flow_max_kg_s: Positive | None = None
    price_per_mwh: Varying = ZERO
    reserve_up_per_mwh: Amount = 0.0
    reserve_down_per_mwh: Amount = 0.0

    @model_validator(mode="after")
    def _one_control(self) -> Self:
        self._exactly_one("pressure_bar", "flow_kg_s")
        self._ordered("flow_min_kg_s", "flow_max_kg_s")
        return self

    @property
    def holds_pressure(self) -> bool:
        return self.pressure_bar is not None


class Load(Element):
    node: Name
    flow_kg_s: VaryingAmount | None = None
    power_mw: VaryingAmount | None = None

    @model_validator(mode="after")
    def _one_demand(self) -> Self:
        self._exactly_one("flow_kg_s", "power_mw")
        return self


class Gas(GasQuality):
    temperature_k: Annotated[float, within(220, 350, "kelvin, not °C")] = 288.15
    compressibility: Annotated[float | Literal["gerg2008"], PlainValidator(_check_compressibility)] = "gerg2008"
    inertia: bool = True
    cell_km: Annotated[float, within(0.01, 1000)] | None = None
    hvf_max: Fraction | None = None
    gcv_min_mj_m3: Positive | None = None
    gcv_max_mj_m3: Positive | None = None
    wobbe_min_mj_m3: Positive | None = None
    wobbe_max_mj_m3: Positive | None = None
    relative_density_min: Positive | None = None
    relative_density_max: Positive | None = None
    gases: list[NamedGas] = Field(default=[])
    nodes: list[Node] = Field(default=[])
    pipes: list[Pipe] = Field(default=[])
    compressors: list[Compressor] = Field(default=[])
    regulators: list[Regulator] = Field(default=[])
    valves: list[Valve] = Field(default=[])
    resistors: list[Resistor] = Field(default=[])
    sources: list[Source] = Field(default=[])
    loads: list[Load] = Field(default=[])

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        self._ordered("gcv_min_mj_m3", "gcv_max_mj_m3")
        self._ordered("wobbe_min_mj_m3", "wobbe_max_mj_m3")
        self._ordered("relative_density_min", "relative_density_max")
        return self

    @property
    def links(self) -> list[Connection]:
        """The connections that hold no gas."""
        return [*self.compressors, *self.regulators, *self.valves, *self.resistors]

    def node_index(self, names: list[str]) -> list[int]:
        index = {node.name: i for i, node in enumerate(self.nodes)}
        return [index[name] for name in names]

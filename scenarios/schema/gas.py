"""The [gas] table: the gases supplied and the network that carries them."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from hcng_base.errors import suggest
from scenarios.schema.base import (
    Amount,
    Efficiency,
    Element,
    Fraction,
    Name,
    Positive,
    Pressure,
    Ratio,
    Table,
    from_pascals,
    from_percent,
    within,
)
from scenarios.schema.components import COMPONENTS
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
SYNTHETIC_METHANE = "synthetic_methane"  # a further gas in a case whose stations make it
# What a doser may add. Each is a further gas in a case that has such a doser.
ADDITIVES = {"lpg": {"propane": 1.0}, "nitrogen": {"nitrogen": 1.0}}
# The keys of each quality index's lower and upper limit, by the name of its channel.
INDICES = {
    "gcv_mj_m3": ("gcv_min_mj_m3", "gcv_max_mj_m3"),
    "wobbe_mj_m3": ("wobbe_min_mj_m3", "wobbe_max_mj_m3"),
    "relative_density": ("relative_density_min", "relative_density_max"),
    "combustion_potential": ("combustion_potential_min", "combustion_potential_max"),
}
CHANGE_WINDOW_S = 3600  # a change of composition is measured against the gas that was there this long before
Potential = Annotated[float, within(5, 400, "with fractions in percent, so that methane has 40.3", lambda x: 100 * x)]
Diameter = Annotated[float, within(10, 3000, "millimetres, not metres", lambda metres: 1e3 * metres)]
Coordinate = Annotated[float, within(-1e9, 1e9)]


def _check_composition(fractions: dict[str, float]) -> dict[str, float]:
    faults = [f"has no component {name!r}; {suggest(name, COMPONENTS)}" for name in fractions if name not in COMPONENTS]
    if fractions.get(HYDROGEN):
        faults.append("holds hydrogen, which is tracked apart; give it as the source's hvf instead")
    if abs(sum(fractions.values()) - 1) > 1e-3:
        faults.append(f"sums to {sum(fractions.values()):g}; mole fractions must sum to 1 (write 90 % as 0.9)")
    if faults:
        raise ValueError("\n".join(faults))
    return fractions


def _check_compressibility(value: Any) -> Any:
    if value == "gerg2008":
        return value
    if type(value) in (int, float) and 0.5 <= value <= 1.5:
        return float(value)
    raise ValueError(f'is {value!r}; expected "gerg2008" or a constant from 0.5 to 1.5')


class GasQuality(Table):
    """A natural gas, by its composition or by its density and heating value."""

    composition: Annotated[dict[str, Amount], AfterValidator(_check_composition)] | None = None
    relative_density: Annotated[float, within(0.4, 1.2, "against air")] = 0.6
    hhv_mj_kg: Annotated[float, within(20, 60, "MJ per kg, not kWh or per m³")] = 52.0

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        if "composition" in given and given & {"relative_density", "hhv_mj_kg"}:
            yield "give either composition, or relative_density and hhv_mj_kg"


class NamedGas(GasQuality, Element):
    pass


class BlendLimits(Table):
    """The network's limits hold at every node that does not give its own."""

    hvf_max: Fraction | None = None
    gcv_min_mj_m3: Positive | None = None
    gcv_max_mj_m3: Positive | None = None
    wobbe_min_mj_m3: Positive | None = None
    wobbe_max_mj_m3: Positive | None = None
    relative_density_min: Positive | None = None
    relative_density_max: Positive | None = None
    combustion_potential_min: Potential | None = None
    combustion_potential_max: Potential | None = None
    composition_change_max_per_h: Fraction | None = None

    ordered = tuple(INDICES.values())


class Node(BlendLimits, Element):
    p_min_bar: Annotated[float, within(0, 250, "absolute pressure in bar", from_pascals)] | None = None
    p_max_bar: Pressure | None = None
    curtail_bar: Pressure | None = None
    initial_bar: Pressure | None = None
    elevation_m: Annotated[float, within(-4000, 9000)] = 0.0
    x: Coordinate | None = None
    y: Coordinate | None = None

    ordered = (("p_min_bar", "p_max_bar"), *INDICES.values())

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        if ("x" in given) != ("y" in given):
            yield "a position needs both x and y; give both or neither"


class Connection(Element):
    """Joins two nodes. Flow from `from` to `to` is positive."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    flow_max_kg_s: Positive | None = None


class Pipe(Connection):
    length_km: Annotated[float, within(0.001, 3000, "kilometres, not metres", lambda metres: metres / 1e3)]
    diameter_mm: Diameter
    friction: Annotated[float, within(0.001, 0.2, "Darcy's factor")] | None = None
    roughness_mm: Annotated[float, within(1e-5, 5, "millimetres")] | None = None

    one_of = ("friction", "roughness_mm")


class Compressor(Connection):
    ratio: VaryingRatio | None = None
    outlet_bar: VaryingPressure | None = None
    ratio_min: Ratio = 1.0
    ratio_max: Ratio | None = None
    fuel_fraction: Annotated[float, within(0, 0.2, "a fraction of the flow", from_percent)] = 0.0
    efficiency: Efficiency | None = None

    one_of = ("ratio", "outlet_bar")
    ordered = (("ratio_min", "ratio_max"),)


class Regulator(Connection):
    outlet_bar: VaryingPressure


class Valve(Connection):
    """Has no pressure drop while `open` is 0.5 or more. A short pipe is a valve that stays open."""

    open: VaryingFraction = ONE


class Resistor(Connection):
    drag: Amount | None = None
    diameter_mm: Diameter | None = None
    loss_bar: Amount | None = None

    one_of = ("drag", "loss_bar")

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        yield from super().conflicts(given)
        if "drag" in given and "diameter_mm" not in given:
            yield "drag needs diameter_mm; add it"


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

    one_of = ("pressure_bar", "flow_kg_s")
    ordered = (("flow_min_kg_s", "flow_max_kg_s"),)

    @property
    def holds_pressure(self) -> bool:
        return self.pressure_bar is not None


class Load(Element):
    node: Name
    flow_kg_s: VaryingAmount | None = None
    power_mw: VaryingAmount | None = None
    shed_per_mwh: Positive | None = None
    shed_max_share: Fraction = 1.0

    one_of = ("flow_kg_s", "power_mw")

    @model_validator(mode="after")
    def _shedding_has_a_price(self) -> Self:
        if self.shed_per_mwh is None:
            self._refuse_idle(("shed_max_share",), "shed_per_mwh")
        return self


class Doser(Element):
    node: Name
    gas: Literal["lpg", "nitrogen"]
    flow_max_kg_s: Positive
    price_per_t: Amount = 0.0
    flow_kg_s: VaryingAmount = ZERO


class Store(Element):
    """A stirred tank of network gas. Its contents and flows are counted in energy."""

    node: Name
    store_min_mwh: Amount = 0.0
    store_max_mwh: Positive
    store_initial_mwh: Amount
    charge_max_mw: Positive
    discharge_max_mw: Positive
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    wear_per_mwh: Amount = 0.0
    charge_mw: VaryingAmount = ZERO
    discharge_mw: VaryingAmount = ZERO

    ordered = (("store_min_mwh", "store_initial_mwh"), ("store_initial_mwh", "store_max_mwh"))


class Gas(BlendLimits, GasQuality):
    temperature_k: Annotated[float, within(220, 350, "kelvin, not °C", lambda celsius: celsius + 273.15)] = 288.15
    compressibility: Annotated[float | Literal["gerg2008"], PlainValidator(_check_compressibility)] = "gerg2008"
    inertia: bool = True
    plan_within_limits: bool = True
    cell_km: Annotated[float, within(0.01, 1000)] | None = None
    gases: list[NamedGas] = Field(default=[])
    nodes: list[Node] = Field(default=[])
    pipes: list[Pipe] = Field(default=[])
    compressors: list[Compressor] = Field(default=[])
    regulators: list[Regulator] = Field(default=[])
    valves: list[Valve] = Field(default=[])
    resistors: list[Resistor] = Field(default=[])
    sources: list[Source] = Field(default=[])
    loads: list[Load] = Field(default=[])
    dosers: list[Doser] = Field(default=[])
    stores: list[Store] = Field(default=[])

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        faults = [
            f"gases[{other.name!r}]: that name is taken by what a doser adds; choose another"
            for other in self.gases
            if other.name in self.additives
        ]
        for keys in INDICES.values():
            faults += [
                f"at node {node.name!r}, {keys[0]} ({low:g}) is above {keys[1]} ({high:g}); give the node both"
                for node, low, high in zip(self.nodes, *map(self.limits, keys), strict=True)
                if low and high and low > high
            ]
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def limits(self, key: str) -> list[float | None]:
        """One of the `BlendLimits` at each node."""
        return [getattr(self, key) if (own := getattr(node, key)) is None else own for node in self.nodes]

    def has_limit(self, *keys: str) -> bool:
        return any(limit is not None for key in keys for limit in self.limits(key))

    @property
    def manages_quality(self) -> bool:
        """Whether it has dosers, or limits on quality beyond network-wide ranges of GCV, density and Wobbe index."""
        local = any(getattr(node, key) for node in self.nodes for keys in INDICES.values() for key in keys)
        return (
            bool(self.dosers)
            or local
            or self.has_limit(*INDICES["combustion_potential"], "composition_change_max_per_h")
        )

    @property
    def additives(self) -> list[str]:
        return [name for name in ADDITIVES if any(doser.gas == name for doser in self.dosers)]

    @property
    def sheddable(self) -> list[Load]:
        return [load for load in self.loads if load.shed_per_mwh]

    @property
    def links(self) -> list[Connection]:
        """The connections that hold no gas."""
        return [*self.compressors, *self.regulators, *self.valves, *self.resistors]

    def node_index(self, names: list[str]) -> list[int]:
        index = {node.name: i for i, node in enumerate(self.nodes)}
        return [index[name] for name in names]

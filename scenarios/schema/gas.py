"""The [gas] table: the gases supplied and the network that carries them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from hcng_base.errors import suggest
from scenarios.schema.base import (
    Amount,
    Element,
    Fraction,
    Positive,
    Pressure,
    Table,
    from_pascals,
    within,
)
from scenarios.schema.components import COMPONENTS, HYDROGEN
from scenarios.schema.declaration import Bound, Kind, Look, Reading
from scenarios.schema.devices.dosing import Doser
from scenarios.schema.devices.gas_stores import GasStore
from scenarios.schema.devices.links import Compressor, Connection, Diameter, Regulator, Resistor, Valve, flow_limits
from scenarios.schema.devices.loads import Load
from scenarios.schema.devices.sources import Source
from scenarios.schema.pressure_levels import pressure_tolerances_bar

# What a doser may add. Each is a further gas in a case that has such a doser.
ADDITIVES = {"lpg": {"propane": 1.0}, "nitrogen": {"nitrogen": 1.0}}
# The keys of each quality index's lower and upper limit, by the name of its channel.
INDICES = {
    "gcv_mj_m3": ("gcv_min_mj_m3", "gcv_max_mj_m3"),
    "wobbe_mj_m3": ("wobbe_min_mj_m3", "wobbe_max_mj_m3"),
    "relative_density": ("relative_density_min", "relative_density_max"),
    "combustion_potential": ("combustion_potential_min", "combustion_potential_max"),
}
# About how far each index of natural gas moves for a unit of HVF.
_PER_HVF = {"gcv_mj_m3": 26.0, "wobbe_mj_m3": 12.0, "relative_density": 0.5, "combustion_potential": 120.0}
CHANGE_WINDOW_S = 3600  # a change of composition is measured against the gas that was there this long before
Potential = Annotated[float, within(5, 400, "with fractions in percent, so that methane has 40.3", lambda x: 100 * x)]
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


class Pipe(Connection):
    length_km: Annotated[float, within(0.001, 3000, "kilometres, not metres", lambda metres: metres / 1e3)]
    diameter_mm: Diameter
    friction: Annotated[float, within(0.001, 0.2, "Darcy's factor")] | None = None
    roughness_mm: Annotated[float, within(1e-5, 5, "millimetres")] | None = None

    one_of = ("friction", "roughness_mm")

    @property
    def relative_roughness(self) -> float:
        """Zero if it gives its friction instead."""
        return (self.roughness_mm or 0.0) / self.diameter_mm


class Gas(BlendLimits, GasQuality):
    temperature_k: Annotated[float, within(220, 350, "kelvin, not °C", lambda celsius: celsius + 273.15)] = 288.15
    compressibility: Annotated[float | Literal["gerg2008"], PlainValidator(_check_compressibility)] = "gerg2008"
    compressibility_per_bar: Annotated[float, within(-0.005, 0.005, "the change of Z for each bar")] = 0.0
    friction_model: Literal["rough", "colebrook"] = "rough"
    viscosity_upa_s: Annotated[float, within(5, 50, "µPa s, not Pa s", lambda pa_s: 1e6 * pa_s)] | None = None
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
    stores: list[GasStore] = Field(default=[])

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        faults = [
            f"gases[{other.name!r}]: that name is taken by what a doser adds; choose another"
            for other in self.gases
            if other.name in self.additives
        ]
        if self.compressibility_per_bar and self.compressibility == "gerg2008":
            faults.append("compressibility_per_bar needs a number as compressibility, which is then Z at no pressure")
        for keys in INDICES.values():
            faults += [
                f"at node {node.name!r}, {keys[0]} ({low:g}) is above {keys[1]} ({high:g}); give the node both"
                for node, low, high in zip(self.nodes, *map(self.limits, keys), strict=True)
                if low and high and low > high
            ]
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def limit_at(self, node: Node, key: str) -> float | None:
        """One of the `BlendLimits`: the node's own, or else the network's."""
        own = getattr(node, key)
        return getattr(self, key) if own is None else own

    def limits(self, key: str) -> list[float | None]:
        """One of the `BlendLimits` at each node."""
        return [self.limit_at(node, key) for node in self.nodes]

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

    @property
    def has_constant_z(self) -> bool:
        """Whether Z is the same at every pressure and for every blend."""
        return self.compressibility != "gerg2008" and not self.compressibility_per_bar

    def follows_reynolds(self, pipe: Pipe) -> bool:
        """Whether the pipe's friction varies with its flow. A factor that is given holds at every flow."""
        return self.friction_model == "colebrook" and pipe.friction is None

    def node_index(self, names: list[str]) -> list[int]:
        """The rows of the named nodes. A call visits every node, so ask for all of them at once."""
        index = {node.name: i for i, node in enumerate(self.nodes)}
        return [index[name] for name in names]


def _node_limits(nodes: Sequence[Node], case: Any) -> Iterator[Bound]:
    """A case that manages quality runs at its limits, so there each index is judged as finely as the HVF is."""
    gas, tolerances = case.gas, case.tolerances
    managed = gas.manages_quality
    tolerances_bar = pressure_tolerances_bar(case)
    for node in nodes:
        tolerance_bar = tolerances_bar[node.name]
        yield Bound("pressure", node.name, "pressure_bar", node.p_min_bar, node.p_max_bar, tolerance=tolerance_bar)
        yield Bound("hvf", node.name, "hvf", None, gas.limit_at(node, "hvf_max"), tolerance=tolerances.hvf)
        for index, keys in INDICES.items():
            low, high = (gas.limit_at(node, key) for key in keys)
            tolerance = tolerances.hvf * _PER_HVF[index] if managed else None
            yield Bound("quality", node.name, index, low, high, rating=low or high, tolerance=tolerance)
        most_change = gas.limit_at(node, "composition_change_max_per_h")
        yield Bound("quality", node.name, "composition_change_per_h", None, most_change, tolerance=tolerances.hvf)


NODE = Kind(
    name="node",
    table="gas.nodes",
    readings=tuple(
        Reading(quantity, measured=True)
        for quantity in ("pressure_bar", "hvf", "gcv_mj_m3", "relative_density", "wobbe_mj_m3")
    ),
    limits=_node_limits,
    look=Look("node", main="hvf"),
)
PIPE = Kind(
    name="pipe",
    table="gas.pipes",
    readings=tuple(
        Reading(quantity, measured=True) for quantity in ("inflow_kg_s", "outflow_kg_s", "linepack_kg", "hvf")
    ),
    limits=lambda pipes, case: flow_limits(pipes, "inflow_kg_s", "outflow_kg_s"),
    joins_nodes=True,
    look=Look("pipe", main="hvf", gas_caption="inflow_kg_s", details=lambda pipe: {"diameter_mm": pipe.diameter_mm}),
)
KINDS = (NODE, PIPE)

"""The lines, transformers and bus-bus switches of a pandapower network: their names, ends and ratings."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import inf, isclose, nan, sqrt
from typing import Any, NamedTuple

SWITCH_TYPES = {"line": "l", "trafo": "t", "trafo3w": "t3"}  # a switch's `et`, by the table of its branch
_TOKEN_MVA = 9899.0  # converted networks write 9,900 MVA or more for a branch without a rating
_TOKEN_TRANSFORMER_MVA = 99.999  # what pandapower's converted networks give one that the source left unrated


class CurrentRating(NamedTuple):
    """The rated current at each end of a branch, as the MVA that it carries at 1 pu of that end's bus."""

    from_mva: float
    to_mva: float
    max_loading_percent: float


class GridBranch(NamedTuple):
    """A line, a two-winding transformer, or one winding of a three-winding transformer."""

    name: str
    table: str  # "line", "trafo" or "trafo3w"
    label: int  # its index in that table
    ends: tuple[int | None, int | None]  # the indices of its buses; None is a transformer's star point
    rating_mva: float  # NaN if it has none
    current_rating: CurrentRating | None  # if the rating is one of current
    closed: bool  # the file has it in service, with no switch open
    side: str | None = None  # of a winding: "hv", "mv" or "lv"


class BusSwitch(NamedTuple):
    """A switch between two buses."""

    label: int
    ends: tuple[int, int]
    closed: bool


class _Names:
    """`from-to` by bus. Parallel elements get `#2`, `#3` and so on."""

    def __init__(self, bus_names: Mapping[int, str]) -> None:
        self._bus_names = bus_names
        self._seen: Counter[str] = Counter()

    def next_between(self, *buses: int) -> str:
        name = "-".join(self._bus_names[bus] for bus in buses)
        self._seen[name] += 1
        return name if self._seen[name] == 1 else f"{name}#{self._seen[name]}"


def list_branches(net: Any, bus_names: Mapping[int, str], *, by_current: bool) -> list[GridBranch]:
    """Lines, then transformers, then windings. The rated currents are those of pandapower's `loading_percent`:

    line: max_i_ka df parallel          transformer, at each side: sn_mva df parallel / (√3 vn_kv of that side)
    """
    names = _Names(bus_names)
    bus_kv = net.bus.vn_kv.to_dict()
    opened = net.switch[~net.switch.closed.astype(bool)]
    open_at = set(zip(opened.et, opened.element, opened.bus, strict=True))

    def branch(name: str, table: str, row: Any, ends: Any, rating_mva: float, ends_mva: list[float]) -> GridBranch:
        derating = 1.0 if table == "trafo3w" else row.parallel * row.df
        current_rating = None
        placeholder = not rating_mva < _TOKEN_MVA or (table == "trafo" and isclose(rating_mva, _TOKEN_TRANSFORMER_MVA))
        if placeholder or (by_current and not rating_mva * derating > 0):
            rating_mva = nan
        elif by_current:
            current_rating = CurrentRating(ends_mva[0] * derating, ends_mva[1] * derating, _max_loading_percent(row))
        if table != "trafo3w":
            rating_mva = rating_mva * row.parallel * row.df
        closed = row.in_service and not any((SWITCH_TYPES[table], row.Index, bus) in open_at for bus in ends)
        return GridBranch(name, table, row.Index, ends, rating_mva, current_rating, bool(closed))

    def line(row: Any) -> GridBranch:
        ends = row.from_bus, row.to_bus
        ends_mva = [sqrt(3) * bus_kv[bus] * row.max_i_ka for bus in ends]
        return branch(names.next_between(*ends), "line", row, ends, ends_mva[0], ends_mva)

    def transformer(row: Any) -> GridBranch:
        ends = row.hv_bus, row.lv_bus
        ends_mva = [row.sn_mva * bus_kv[row.hv_bus] / row.vn_hv_kv, row.sn_mva * bus_kv[row.lv_bus] / row.vn_lv_kv]
        return branch(names.next_between(*ends), "trafo", row, ends, row.sn_mva, ends_mva)

    def windings(row: Any) -> Iterator[GridBranch]:
        """The high-voltage winding runs to the star point, and the others from it. Each is rated at its bus."""
        name = names.next_between(row.hv_bus, row.mv_bus, row.lv_bus)
        for side, direction in (("hv", 1), ("mv", -1), ("lv", -1)):
            bus = getattr(row, f"{side}_bus")
            rating_mva = getattr(row, f"sn_{side}_mva")
            ends_mva = [rating_mva * bus_kv[bus] / getattr(row, f"vn_{side}_kv"), inf][::direction]
            ends = (bus, None)[::direction]
            yield branch(f"{name}:{side}", "trafo3w", row, ends, rating_mva, ends_mva)._replace(side=side)

    return [
        *map(line, net.line.itertuples()),
        *map(transformer, net.trafo.itertuples()),
        *(winding for row in net.trafo3w.itertuples() for winding in windings(row)),
    ]


def _max_loading_percent(row: Any) -> float:
    """Files leave the column out, or fill it with NaN or 0, where they set no limit of their own."""
    given = getattr(row, "max_loading_percent", None)
    return float(given) if given is not None and given > 0 else 100.0


def list_bus_switches(net: Any, bus_names: Mapping[int, str]) -> dict[str, BusSwitch]:
    """By name."""
    names = _Names(bus_names)
    return {
        names.next_between(row.bus, row.element): BusSwitch(row.Index, (row.bus, row.element), bool(row.closed))
        for row in net.switch[net.switch.et.eq("b")].itertuples()
    }

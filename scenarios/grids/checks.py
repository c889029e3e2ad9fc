"""What a pandapower network must satisfy before it is simulated, wherever it came from."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hcng_base.errors import InputError
from hcng_base.wording import first_few

MOST_BUSES = 100_000
_UNSUPPORTED = ("line_dc", "svc", "ssc", "tcsc", "vsc", "xward", "asymmetric_load", "asymmetric_sgen")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# For each table: the columns that must be above zero, and those that may be any finite number.
_NUMBERS = {
    "bus": ("vn_kv", ""),
    "line": ("length_km parallel", "from_bus to_bus r_ohm_per_km x_ohm_per_km c_nf_per_km df"),
    "trafo": ("sn_mva vn_hv_kv vn_lv_kv parallel", "hv_bus lv_bus vk_percent vkr_percent pfe_kw i0_percent df"),
    "load": ("", "bus p_mw q_mvar scaling"),
    "sgen": ("", "bus p_mw q_mvar scaling"),
    "shunt": ("", "bus p_mw q_mvar"),
    "gen": ("vm_pu", "bus p_mw scaling"),
    "ext_grid": ("vm_pu", "bus va_degree"),
    "trafo3w": ("sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv", "hv_bus mv_bus lv_bus"),
    "dcline": ("vm_from_pu vm_to_pu", "from_bus to_bus p_mw loss_percent loss_mw"),
    **dict.fromkeys(("impedance", "ward", "storage", "motor", "switch"), ("", "")),
}


def some(labels: Iterable[Any]) -> str:
    """The first few, for a message."""
    listed = [f"{label:.12g}" if isinstance(label, float) else str(label) for label in labels]
    return first_few(listed, 5)


def require_usable(net: Any, origin: str) -> None:
    if not 0 < len(net.bus) <= MOST_BUSES:
        raise InputError(f"{origin}: has {len(net.bus):,} buses; expected 1 to {MOST_BUSES:,}")
    faults = [fault for table in _NUMBERS if len(net[table]) for fault in _table_faults(net, table)]
    if faults := faults or list(_element_faults(net)):
        raise InputError.listing(origin, faults)


def _table_faults(net: Any, table: str) -> Iterator[str]:
    import pandas as pd

    rows = net[table]
    positive, finite = (names.split() for names in _NUMBERS[table])
    if rows.index.has_duplicates:
        yield f"{table}: the index {some(rows.index[rows.index.duplicated()])} is used twice; give each row its own"
    for key in [*positive, *finite, "closed" if table == "switch" else "in_service"]:
        if key not in rows:
            yield f"{table}: has no column {key}; add it"
            continue
        values = pd.to_numeric(rows[key], errors="coerce").to_numpy(float)
        if (wrong := ~np.isfinite(values) | (key in positive) & (values <= 0)).any():
            expected = "a number above zero" if key in positive else "a number"
            yield f"{table} {some(rows.index[wrong])}: {key} must be {expected}"
    for key in rows.columns.intersection(_BUS_COLUMNS):
        if (wrong := ~rows[key].isin(net.bus.index)).any():
            yield f"{table} {some(rows.index[wrong])}: {key} {some(rows[key][wrong])} is not a bus; correct it"


def without_impedance(net: Any) -> dict[str, Any]:
    """For the tables of lines and transformers: which rows would be a short circuit."""
    return {"line": (net.line.r_ohm_per_km == 0) & (net.line.x_ohm_per_km == 0), "trafo": net.trafo.vk_percent == 0}


def _element_faults(net: Any) -> Iterator[str]:
    if held := [table for table in _UNSUPPORTED if table in net and net[table].in_service.any()]:
        yield f"holds {', '.join(held)} elements, which are not modelled; remove them"
    for table, wrong in without_impedance(net).items():
        if labels := some(net[table].index[wrong & net[table].in_service]):
            yield f"{table} {labels}: has no impedance; give it a small reactance, or merge its buses"
    if labels := some(net.switch.index[net.switch.et.eq("b") & ~net.switch.element.isin(net.bus.index)]):
        yield f"switch {labels}: element is not a bus; correct it"
    for table in ("gen", "sgen", "ext_grid"):
        rows = net[table]
        for low, high in (("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar")):
            given = low in rows and high in rows
            if given and (labels := some(rows.index[(rows[low] > rows[high]) & rows.in_service])):
                yield f"{table} {labels}: {low} is above {high}; swap or correct them"

"""A MATPOWER case as a pandapower network with the same admittances.

pandapower's own converter is not used: it moves a tap to the high-voltage side, turns a transformer's charging into
magnetising current, and drops the rating of a branch that joins two voltage levels without a tap.
Buses keep their numbers. Generators and branches are indexed by their rows, from 1.
"""

import hashlib
from collections.abc import Iterator
from math import pi, sqrt
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from scenarios.grids.checks import MOST_BUSES, some
from scenarios.grids.costs import COST_COLUMNS, quadratic_costs
from scenarios.grids.matpower_text import COLUMNS, DC_LINE_COLUMNS, read_tables

_PQ = 1
_PV = 2
_REFERENCE = 3
_ISOLATED = 4
_PIECEWISE = 1
_POLYNOMIAL = 2
_UNRATED_MVA = 9900.0
_MAY_BE_INFINITE = ("QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "RATE_B", "RATE_C", "VMAX")
_DC_LIMITS = ("PMIN", "PMAX", "QMINF", "QMAXF", "QMINT", "QMAXT")


def read_matpower(text: str, origin: str) -> tuple[Any, str, list[str]]:
    """The network; a digest of its numbers, which comments and layout do not alter; and what else the file holds."""
    mpc, other_fields = read_tables(text, origin)
    tables = {key: _frame(COLUMNS[key], mpc[key]) for key in COLUMNS if key in mpc}
    tables["dcline"] = _frame(DC_LINE_COLUMNS, mpc.get("dcline", np.zeros((0, 0))))
    bus = tables["bus"]
    gen = tables["gen"]
    branch = tables["branch"]
    costs = mpc.get("gencost", np.zeros((0, 4)))
    if faults := [*_table_faults(tables), *_cost_faults(costs, len(gen))]:
        raise InputError.listing(origin, faults[:20])
    bus = bus.set_index(bus.BUS_I.to_numpy(int))
    bus["BASE_KV"] = bus.BASE_KV.where(bus.BASE_KV > 0, 1.0)  # often left at 0: per-unit results do not depend on it
    net = pandapower.create_empty_network(sn_mva=mpc["baseMVA"])
    _add_buses(net, bus)
    _add_branches(net, bus, branch)
    _add_dc_lines(net, tables["dcline"])
    _add_costs(net, _add_generators(net, bus, gen), costs, origin)
    numbers = repr([(key, np.asarray(mpc[key]).tolist()) for key in sorted(mpc)])
    unused = [*_unused_columns(mpc), *(f"mpc.{key}" for key in other_fields)]
    return net, hashlib.sha256(numbers.encode()).hexdigest(), unused


def _frame(columns: str, table: Floats) -> Any:
    """The leading columns, by name. Those that the table lacks are NaN."""
    names = columns.split()
    given = pd.DataFrame(table[:, : len(names)], columns=names[: table.shape[1]], index=range(1, len(table) + 1))
    return given.reindex(columns=names)


def _unused_columns(mpc: dict[str, Any]) -> list[str]:
    """What the file gives in columns that are not read. The indices are those of MATPOWER's manual, from 0."""
    gen = mpc["gen"]
    branch = mpc["branch"]
    costs = mpc.get("gencost", np.zeros((0, 4)))
    angle_limits_deg = np.abs(branch[:, 11:13])
    emergency_mva = branch[:, 6:8]
    given = {
        "angle limits": (angle_limits_deg > 0) & (angle_limits_deg < 360),
        "emergency ratings (RATE_B, RATE_C)": (emergency_mva > 0) & (emergency_mva != branch[:, 5:6]),
        "capability curves": gen[:, 10:16],
        "ramp rates": gen[:, 16:20],
        "participation factors": gen[:, 20:21],
        "start-up and shut-down costs": costs[: len(gen), 1:3],
        "costs of reactive power": costs[len(gen) :, 4:],
    }
    return [what for what, values in given.items() if values.any()]


def _table_faults(tables: dict[str, Any]) -> Iterator[str]:
    bus = tables["bus"]
    gen = tables["gen"]
    branch = tables["branch"]
    if not 0 < len(bus) <= MOST_BUSES:
        yield f"mpc.bus has {len(bus):,} rows; expected 1 to {MOST_BUSES:,}"
        return
    rules = [
        ("bus", (bus.BUS_I % 1 != 0) | ~bus.BUS_I.between(0, 2**31), "BUS_I must be a whole number from 0 to 2^31"),
        ("bus", bus.BUS_I.duplicated(), "an earlier row has that BUS_I; give each bus its own"),
        ("bus", ~bus.BUS_TYPE.isin([_PQ, _PV, _REFERENCE, _ISOLATED]), "BUS_TYPE must be 1, 2, 3 or 4"),
        ("gen", ~gen.GEN_BUS.isin(bus.BUS_I), "GEN_BUS is not in mpc.bus; correct it"),
        ("branch", ~branch.F_BUS.isin(bus.BUS_I) | ~branch.T_BUS.isin(bus.BUS_I), "an end is not in mpc.bus"),
        ("branch", (branch.TAP < 0) | (branch.RATE_A < 0), "TAP and RATE_A cannot be negative"),
    ]
    for key, rows in tables.items():
        infinite = np.isinf(rows.drop(columns=[*_MAY_BE_INFINITE, *_DC_LIMITS], errors="ignore")).any(axis=1)
        rules.append((key, infinite, "only a limit may be infinite"))
    dc = tables["dcline"][tables["dcline"].BR_STATUS > 0]
    rules += [
        ("dcline", dc.LOSS1.isna(), f"a DC line in service needs the columns {DC_LINE_COLUMNS}"),
        ("dcline", ~dc.F_BUS.isin(bus.BUS_I) | ~dc.T_BUS.isin(bus.BUS_I), "an end is not in mpc.bus"),
    ]
    for key, wrong, what in rules:
        if wrong.any():
            yield f"mpc.{key}, row {some(wrong.index[wrong])}: {what}"


def _cost_faults(costs: Floats, generators: int) -> Iterator[str]:
    if len(costs) not in (0, generators, 2 * generators):  # a second half prices reactive power
        yield f"mpc.gencost has {len(costs)} rows for {generators} generators; give one for each"
    for number, (model, _, _, count, *values) in enumerate(costs[:generators], 1):
        used = count * (2 if model == _PIECEWISE else 1)
        if model not in (_PIECEWISE, _POLYNOMIAL) or used not in range(len(values) + 1) or np.isinf(values).any():
            yield f"mpc.gencost, row {number}: expected MODEL 1 or 2, and as many finite terms as NCOST says"
        elif model == _POLYNOMIAL and any(values[: int(used)][:-3]):
            yield f"mpc.gencost, row {number}: is above the second degree; give a quadratic"
        elif model == _PIECEWISE and (count < 2 or (np.diff(values[: int(used) : 2]) <= 0).any()):
            yield f"mpc.gencost, row {number}: needs two or more points, with rising outputs"


def _add_buses(net: Any, bus: Any) -> None:
    pandapower.create_buses(
        net,
        len(bus),
        vn_kv=bus.BASE_KV.values,
        index=bus.index,
        in_service=bus.BUS_TYPE.values != _ISOLATED,
        min_vm_pu=bus.VMIN.values,
        max_vm_pu=bus.VMAX.values,
    )
    if len(loaded := bus[(bus.PD >= 0) & ((bus.PD != 0) | (bus.QD != 0))]):
        pandapower.create_loads(net, loaded.index, p_mw=loaded.PD.values, q_mvar=loaded.QD.values)
    if len(feeding := bus[bus.PD < 0]):
        pandapower.create_sgens(
            net, feeding.index, p_mw=-feeding.PD.values, q_mvar=-feeding.QD.values, controllable=False
        )
    if len(shunted := bus[(bus.GS != 0) | (bus.BS != 0)]):
        _add_shunts(net, shunted.index, p_mw=shunted.GS.values, q_mvar=-shunted.BS.values)


def _add_shunts(net: Any, buses: Any, **columns: Any) -> None:
    """Each is rated at its bus's voltage. Left to itself, `create_shunts` may take that of another bus."""
    pandapower.create_shunts(net, buses, vn_kv=net.bus.vn_kv[buses].to_numpy(), **columns)


def _add_branches(net: Any, bus: Any, branch: Any) -> None:
    """MATPOWER's branch is an ideal transformer at its from end, followed by a π section."""
    start, end = branch.F_BUS.to_numpy(int), branch.T_BUS.to_numpy(int)
    branch = branch.assign(
        start=start,
        end=end,
        from_kv=bus.BASE_KV[start].values,
        to_kv=bus.BASE_KV[end].values,
        ratio=branch.TAP.replace(0, 1),
        rating_mva=branch.RATE_A.replace(0, np.inf).clip(upper=_UNRATED_MVA),
        on=branch.BR_STATUS > 0,
    )
    plain = (branch.ratio == 1) & (branch.SHIFT == 0) & (branch.from_kv == branch.to_kv)
    if plain.any():
        _add_lines(net, branch[plain])
    if not plain.all():
        _add_transformers(net, branch[~plain])


def _add_lines(net: Any, line: Any) -> None:
    base_ohm = line.to_kv.values**2 / net.sn_mva
    pandapower.create_lines_from_parameters(
        net,
        line.start.values,
        line.end.values,
        length_km=1.0,
        r_ohm_per_km=line.BR_R.values * base_ohm,
        x_ohm_per_km=line.BR_X.values * base_ohm,
        c_nf_per_km=1e9 * line.BR_B.values / base_ohm / (2 * pi * net.f_hz),
        max_i_ka=line.rating_mva.values / line.to_kv.values / sqrt(3),
        in_service=line.on.values,
        index=line.index,
    )


def _add_transformers(net: Any, trafo: Any) -> None:
    """pandapower's "hv" side is the from end, whatever its voltage. Charging becomes a shunt at each end."""
    percent = 100 * trafo.rating_mva.values / net.sn_mva
    pandapower.create_transformers_from_parameters(
        net,
        trafo.start.values,
        trafo.end.values,
        sn_mva=trafo.rating_mva.values,
        vn_hv_kv=trafo.from_kv.values * trafo.ratio.values,
        vn_lv_kv=trafo.to_kv.values,
        vkr_percent=trafo.BR_R.values * percent,
        vk_percent=np.copysign(np.hypot(trafo.BR_R, trafo.BR_X), trafo.BR_X).values * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=trafo.SHIFT.values,
        in_service=trafo.on.values,
        index=trafo.index,
    )
    if len(charged := trafo[trafo.BR_B != 0]):
        half_mvar = charged.BR_B.values * net.sn_mva / 2
        switched = {"in_service": charged.on.values, "charging_of_trafo": charged.index.to_numpy(float)}
        _add_shunts(net, charged.start.values, q_mvar=-half_mvar / charged.ratio.values**2, **switched)
        _add_shunts(net, charged.end.values, q_mvar=-half_mvar, **switched)


def _add_dc_lines(net: Any, dcline: Any) -> None:
    """PF leaves the from bus, and PF - (LOSS0 + LOSS1 PF) enters the to bus. pandapower gives the power sent."""
    for row in dcline[dcline.BR_STATUS > 0].itertuples():
        loss_mw = row.LOSS0 + row.LOSS1 * row.PF
        pandapower.create_dcline(
            net,
            int(row.F_BUS),
            int(row.T_BUS),
            p_mw=row.PF if row.PF > 0 else row.PF - loss_mw,
            loss_percent=0.0,
            loss_mw=loss_mw,
            vm_from_pu=row.VF,
            vm_to_pu=row.VT,
            min_q_from_mvar=row.QMINF,
            max_q_from_mvar=row.QMAXF,
            min_q_to_mvar=row.QMINT,
            max_q_to_mvar=row.QMAXT,
            index=row.Index,
        )


def _add_generators(net: Any, bus: Any, gen: Any) -> dict[int, str]:
    """Returns the table that each row in service went to. The first at a reference bus balances."""
    gen = gen[gen.GEN_STATUS > 0].replace([np.inf, -np.inf], np.nan)
    gen = gen.assign(bus=gen.GEN_BUS.astype(int), VG=gen.groupby("GEN_BUS").VG.transform("last"))
    kind = bus.BUS_TYPE[gen.bus].values
    tables = np.select([(kind == _REFERENCE) & ~gen.bus.duplicated(), kind == _PQ], ["ext_grid", "sgen"], "gen")
    limits = {"min_p_mw": "PMIN", "max_p_mw": "PMAX", "min_q_mvar": "QMIN", "max_q_mvar": "QMAX"}
    for row, slack in gen[tables == "ext_grid"].to_dict("index").items():
        bounds = {key: slack[name] for key, name in limits.items()}
        pandapower.create_ext_grid(net, slack["bus"], slack["VG"], bus.VA[slack["bus"]], index=row, **bounds)
    net.sgen.index += gen.index.max() + 1 if len(gen) else 0  # negative loads make way for the generators' rows
    for table, create, setting in (
        ("gen", pandapower.create_gens, {"vm_pu": "VG"}),
        ("sgen", pandapower.create_sgens, {"q_mvar": "QG"}),
    ):
        if len(rows := gen[tables == table]):
            columns = {key: rows[name].values for key, name in (limits | setting | {"p_mw": "PG"}).items()}
            create(net, rows.bus.values, index=rows.index, controllable=True, **columns)
    return dict(zip(gen.index, map(str, tables), strict=True))


def _add_costs(net: Any, tables: dict[int, str], costs: Floats, origin: str) -> None:
    if not len(costs) or not tables:
        return
    terms = {}
    curves = {}
    for row, table in tables.items():
        model = costs[row - 1, 0]
        count = int(costs[row - 1, 3])
        values = costs[row - 1, 4:]
        if model == _PIECEWISE:
            curves[f"{table}{row}"] = values[: 2 * count : 2], values[1 : 2 * count : 2]
        else:
            terms[f"{table}{row}"] = np.append(values[:count][::-1], np.zeros(3))[:3]
    terms |= quadratic_costs(curves, origin)
    columns = np.array([terms[f"{table}{row}"] for row, table in tables.items()]).T
    pandapower.create_poly_costs(
        net, list(tables), list(tables.values()), check=False, **dict(zip(COST_COLUMNS, columns, strict=True))
    )

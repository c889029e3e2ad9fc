"""The tables of a MATPOWER file, read without running it.

matpowercaseframes parses the tables, but passes over every other statement, and those may change them. So the file is
cut into statements first, and each is either understood or refused.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
from matpowercaseframes.reader import parse_file

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from scenarios.grids.matlab_text import statements

# The leading columns of each table, by the names of MATPOWER's manual.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS",  # one that is in service needs all of `DC_LINE_COLUMNS`
}
DC_LINE_COLUMNS = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
_ASSIGNMENT = re.compile(r"mpc\.([\w.]+)\s*=\s*(\[[^][]*\]|\{[^{}]*\}|'[^']*'|\"[^\"]*\"|[-+.\deE]+)")
_IDLE = re.compile(r"function\b.*|end(function)?|define_constants|\[[\w\s,~]*\]\s*=\s*idx_(bus|brch|gen|cost)")
# How MATPOWER's distribution cases convert ohms and kW, without spaces and commas.
_VOLTS = "Vbase=mpc.bus(1BASE_KV)*1e3"
_VOLT_AMPERES = "Sbase=mpc.baseMVA*1e6"
_FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
_FROM_KW = "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3"


def read_tables(text: str, origin: str) -> tuple[dict[str, Any], list[str]]:
    """`baseMVA` and an array for each table of `COLUMNS` that the file has; and the names of its other fields."""
    if not re.search(r"\bmpc\.bus\b", text):
        raise InputError(f"{origin}: has no mpc.bus, so it is no MATPOWER case of version 2; write it with savecase")
    mpc: dict[str, Any] = {}
    bases: dict[str, float] = {}
    faults = []
    assigned = []
    for line, statement in statements(text):
        try:
            if assignment := _ASSIGNMENT.fullmatch(statement):
                _assign(mpc, assignment[1], assignment[2])
                assigned.append(assignment[1])
            elif not (_IDLE.fullmatch(statement) or _convert(mpc, bases, re.sub(r"[\s,]", "", statement))):
                shown = " ".join(statement[:300].split())[:100]
                if statement.count("[") > statement.count("]"):
                    raise ValueError(f"{shown[:30]!r} is never closed by ]; is the file cut short?")
                raise ValueError(f"{shown!r} is code, which is never run; write the case out with MATPOWER's savecase")
        except ValueError as error:
            faults.append(f"line {line}: {error}")
    needed = ("baseMVA", "bus", "gen", "branch")
    if faults := faults or [f"mpc.{key} is missing; add it" for key in needed if key not in mpc]:
        raise InputError.listing(origin, faults[:20])
    return mpc, [key for key in dict.fromkeys(assigned) if key not in (*mpc, "version")]


def _assign(mpc: dict[str, Any], key: str, value: str) -> None:
    if key == "version" and value.strip("'\"") != "2":
        raise ValueError(f"mpc.version is {value}; only version 2 is read")
    if key == "baseMVA":
        base_mva = _matrix(key, value)
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise ValueError(f"mpc.baseMVA is {value:.30}; expected a number above zero")
        mpc[key] = base_mva.item()
    elif key in COLUMNS:
        table = _matrix(key, value)
        width = len(COLUMNS[key].split())
        if len(table) and table.shape[1] < width:
            raise ValueError(f"mpc.{key} has {table.shape[1]} columns; expected at least {width}: {COLUMNS[key]}")
        mpc[key] = table if len(table) else np.zeros((0, width))


def _matrix(key: str, value: str) -> Floats:
    if re.search(r"\d,\d", value) and re.search(r"\d[ \t]+[-\d]", value) and "." not in value:
        raise ValueError(f"mpc.{key} seems to have decimal commas; write decimals with a point")
    body = value.strip("[]").replace(",", " ").replace(";", "\n")  # the parser wants a row to a line, and no commas
    rows = parse_file("table", f"mpc.table = [\n{body}\n];")
    usual = Counter(map(len, rows)).most_common(1)
    for number, row in enumerate(rows, 1):
        if wrong := [cell for cell in row if isinstance(cell, str) or cell != cell]:
            raise ValueError(f"row {number} of mpc.{key} holds {wrong[0]!r:.30}; expected a plain number")
        if len(row) != usual[0][0]:
            raise ValueError(f"row {number} of mpc.{key} has {len(row)} values, but others have {usual[0][0]}")
    return np.array(rows, float)


def _convert(mpc: dict[str, Any], bases: dict[str, float], statement: str) -> bool:
    """Apply a statement if it is one of the known conversions, and what it needs is defined."""
    if statement == _VOLTS and len(mpc.get("bus", ())) and mpc["bus"][0, 9] > 0:
        bases["v"] = mpc["bus"][0, 9] * 1e3
    elif statement == _VOLT_AMPERES and "baseMVA" in mpc:
        bases["va"] = mpc["baseMVA"] * 1e6
    elif statement == _FROM_OHMS and len(bases) == 2 and "branch" in mpc:
        mpc["branch"][:, 2:4] /= bases["v"] ** 2 / bases["va"]
    elif statement == _FROM_KW and "bus" in mpc:
        mpc["bus"][:, 2:4] /= 1e3
    else:
        return False
    return True

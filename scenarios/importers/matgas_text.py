"""The values and tables of a matgas file. Each statement is a plain assignment or is refused; none is run."""

import re

from scenarios.grids.matlab_text import statements
from scenarios.importers.draft import Draft

Row = dict[str, str]
_ENDS = "id fr_junction to_junction"
# The leading columns of each table that is read, in the format's order.
COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status",
    "pipe": f"{_ENDS} diameter length friction_factor p_min p_max status",
    "compressor": f"{_ENDS} c_ratio_min c_ratio_max power_max flow_min flow_max "
    "inlet_p_min inlet_p_max outlet_p_min outlet_p_max status",
    "short_pipe": f"{_ENDS} status",
    "valve": f"{_ENDS} status",
    "resistor": f"{_ENDS} drag diameter status",
    "loss_resistor": f"{_ENDS} p_loss status",
    "regulator": f"{_ENDS} reduction_factor_min reduction_factor_max flow_min flow_max status",
    "receipt": "id junction_id injection_min injection_max injection_nominal is_dispatchable status",
    "delivery": "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status",
    "transfer": "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status",
}
_SPELLINGS = {"f_junction": "fr_junction", "t_junction": "to_junction", "junction_i": "id", "pipeline_i": "id"}
_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_ASSIGNMENT = re.compile(rf"mgc\.(\w+)\s*=\s*(\[[^][]*\]|\{{[^{{}}]*\}}|{_QUOTED}|[-+.\deE]+|true|false)")
_CELL = re.compile(rf"""(?:{_QUOTED})+|[;\n]|[^\s,;]+""")
_IDLE = re.compile(r"function\s+mgc\s*=\s*[-\w.]+(\(\))?|end(function)?")


def read_assignments(text: str, draft: Draft) -> tuple[Row, dict[str, list[Row]]]:
    """The single values, and the tables with their extensions (`pipe_data` to `pipe`) joined on."""
    values: Row = {}
    tables: dict[str, list[Row]] = {}
    lines = text.split("\n")
    count = 0
    for line, statement in statements(text):
        if not (match := _ASSIGNMENT.fullmatch(statement)):
            shown = " ".join(statement[:300].split())[:60]
            if statement.count("[") > statement.count("]"):
                draft.faults.append(f"line {line}: {shown[:30]!r} is never closed by ]; is the file cut short?")
            elif not _IDLE.fullmatch(statement):
                draft.faults.append(f"line {line}: {shown!r} is code, which is never run; write plain values")
        elif match[1] in values or match[1] in tables:
            draft.faults.append(f"line {line}: mgc.{match[1]} is given twice; keep one")
        elif match[2][0] in "[{":
            rows = _rows(match[2][1:-1], draft)
            count += len(rows) * (match[1] in COLUMNS)
            draft.limit(count)
            tables[match[1]] = _named(match[1], rows, _heading(lines, line), draft)
        else:
            values[match[1]] = match[2].strip("'\"")
    for table in COLUMNS:
        if extension := tables.pop(f"{table}_data", None):
            if len(extension) != len(tables.get(table, [])):
                draft.faults.append(f"mgc.{table}_data needs one row for each row of mgc.{table}")
            for row, more in zip(tables.get(table, []), extension, strict=False):
                row |= more
    draft.check()
    return values, tables


def _rows(body: str, draft: Draft) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for match in _CELL.finditer(body):
        if match[0] not in ";\n":
            rows[-1].append(match[0].strip("'\""))
        elif rows[-1]:
            draft.limit(len(rows))
            rows.append([])
    return [row for row in rows if row]


def _heading(lines: list[str], line: int) -> list[str]:
    """The column names in the comment above a table, if it has such a comment."""
    above = next((text.strip() for text in reversed(lines[max(line - 4, 0) : line - 1]) if text.strip()), "")
    words = above.removeprefix("%column_names%").lstrip("%").replace(",", " ").lower().split()
    names = [_SPELLINGS.get(word, word) for word in words]
    return names if above.startswith("%column_names%") or (above.startswith("%") and "id" in names) else []


def _named(table: str, rows: list[list[str]], heading: list[str], draft: Draft) -> list[Row]:
    usual = COLUMNS.get(table, "").split()
    names = heading if set(usual) <= set(heading) else usual
    if not usual or not rows:
        return [dict(zip(names, row, strict=False)) for row in rows]
    if names is usual and any(name in usual and usual.index(name) != at for at, name in enumerate(heading)):
        draft.faults.append(f"the comment above mgc.{table} names other columns than expected: {COLUMNS[table]}")
    least = max(map(names.index, usual)) + 1
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            draft.faults.append(f"row {number} of mgc.{table} has {len(row)} values, but row 1 has {len(rows[0])}")
        elif len(row) < least or (names is heading and len(row) > len(names)):
            draft.faults.append(
                f"mgc.{table} has {len(row)} columns; expected {' '.join(names[:15])}, and decimals with a point"
            )
    if (unnamed := len(rows[0]) - len(names)) > 0:
        draft.notes.append(f"Left out of mgc.{table}: the last {unnamed} of its columns, which no comment names.")
    return [dict(zip(names, row, strict=False)) for row in rows]

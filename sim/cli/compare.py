"""`hcng-sim compare`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sim.cli.options import Json


def compare(
    a: Annotated[Path, Argument(metavar="A", help="A run's folder.", show_default=False)],
    b: Annotated[Path, Argument(metavar="B", help="Another, under the same disturbance.", show_default=False)],
    allow_different: Annotated[bool, Option("--allow-different", help="Even if the disturbances differ.")] = False,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE.html|DIR", help="Also write a page; in DIR, as report.html.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that page.")] = False,
    as_json: Json = False,
) -> None:
    """Compare two runs, after checking that they met the same disturbance."""
    from sim.runs import comparison

    result = comparison.compare(a, b, allow_different=allow_different, out=out, overwrite=overwrite)
    print(json.dumps(result) if as_json else "\n".join([f"A is {a}, B is {b}", *_lines(result)]))


def _cell(value: float | None, spec: str) -> str:
    return ("unknown" if value is None else format(value, spec)).rjust(14)


def _lines(result: dict[str, Any]) -> Iterator[str]:
    from monitoring.report.wording import stock_sentence

    differences = "; ".join(result["disturbance_differences"])
    yield f"The disturbance was NOT the same: {differences}" if differences else "The disturbance was the same"
    kinds = {
        f"steps violating {k}": row for k, row in result["violating_steps_by_kind"].items() if row["a"] or row["b"]
    }
    yield f"  {'':<26}{'A':>14}{'B':>14}{'B - A':>14}"
    for label, row in (result["scores"] | kinds).items():
        spec = ",.0f" if max(abs(row["a"] or 0), abs(row["b"] or 0)) >= 1000 else ".4g"
        cells = (_cell(row["a"], spec), _cell(row["b"], spec), _cell(row["change"], f"+{spec}"))
        yield f"  {label:<26}{''.join(cells)}"
    yield stock_sentence("A", "B", result["stock_mwh"]["change"])
    yield from result["cautions"]
    if result["first_difference_s"] is not None:
        yield f"The frames first differ at {result['first_difference_s']} s. Largest gaps, for their channels' size:"
        yield from (f"  {name}: {row['gap']:.4g} at {row['time_s']} s" for name, row in result["largest_gaps"].items())
    elif not differences:
        yield "The frames are identical in every channel that both runs have"
    if "report" in result:
        yield f"The page is {result['report']}"

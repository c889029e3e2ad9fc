"""`hcng-sim study`."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from sim.cli.options import Folder, Json, Seed

if TYPE_CHECKING:
    from monitoring.report.study_table import Column, Presentation, Row


def study(
    context: Context,
    name: Annotated[str | None, Argument(metavar="NAME", help="Left out, the studies are listed.")] = None,
    case: Annotated[
        str | None, Argument(metavar="CASE", help="A bundled case's name, or a TOML file. Each study has a default.")
    ] = None,
    out: Folder = None,
    days: Annotated[int, Option(min=0, help="Random days on the plant for each variant; 0 for none.")] = 30,
    seed: Seed = 0,
    sigma_fraction: Annotated[
        float | None, Option(metavar="X", help="Each site's σ as a share of its forecast (0.03 in Liu's studies).")
    ] = None,
    workers: Annotated[int | None, Option(min=1, metavar="K", help="Processes that share the days.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Start afresh, in place of continuing.")] = False,
    as_json: Json = False,
) -> None:
    """Compare ways to plan, in the model and on the plant."""
    from sim.studies.catalogue import STUDIES, find_study

    if name is None:
        titles = {key: found.title for key, found in STUDIES.items()}
        print(json.dumps(titles) if as_json else "\n".join(f"{key:<15}{title}" for key, title in titles.items()))
        return
    chosen = find_study(name)

    from scenarios.loading import load_case
    from sim.cli.compiling import compile_notice
    from sim.runs.folders import fresh_path
    from sim.studies.runner import run_study

    loaded = load_case(chosen.case if case is None else case)
    out = out or fresh_path(f"{loaded.name}-{name}")
    with compile_notice():
        summary = run_study(
            chosen,
            loaded,
            out,
            days=days,
            seed=seed,
            sigma_fraction=sigma_fraction,
            workers=workers,
            overwrite=overwrite,
            reword=context.obj.translate,
        )
    lines = [*_lines(summary, chosen.measure.presentation), "", f"Report: {out / 'report.html'}"]
    print(json.dumps(summary) if as_json else "\n".join(lines))


def _lines(summary: dict[str, Any], presentation: "Presentation") -> Iterator[str]:
    from monitoring.report.study_table import main_causes, setting

    yield from (summary["title"], setting(summary, presentation))
    for title, columns in presentation.filled(summary).items():
        yield from ("", title) if title else ("",)
        yield from _table(summary["rows"], columns)
    for refused in (row for row in summary["rows"] if row["reason"]):
        yield from ("", f"{refused['variant']} has no plan:", *main_causes(refused["reason"]))


def _table(rows: list["Row"], columns: list["Column"]) -> Iterator[str]:
    from monitoring.report.study_table import cells

    above = ["", "", *(", ".join(filter(None, (column.where, column.unit))) for column in columns)]
    below = ["Variant", "", *(column.heading for column in columns)]
    table = [*filter(any, (above, below)), *(cells(row, columns) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    aligns = ["<", "<", *("<" if column.words else ">" for column in columns)]
    for line in table:
        padded = (f"{cell:{align}{width}}" for cell, align, width in zip(line, aligns, widths, strict=True))
        yield "  ".join(padded).rstrip()

"""`hcng-sim study`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option

from sim.cli.options import Folder, Json, Seed

_HEADER = (
    ("", "", "", "Above", "Model, %", "Plant, %", "Plant, %", "Plant, %"),
    ("Variant", "", "Cost", "deterministic", "worst period", "worst period", "all steps", "commonest kinds"),
)


def study(
    name: Annotated[str | None, Argument(metavar="NAME", help="Left out, the studies are listed.")] = None,
    case: Annotated[str, Argument(metavar="CASE", help="A bundled case's name, or a TOML file.")] = "demo",
    out: Folder = None,
    days: Annotated[int, Option(min=0, help="Random days on the plant for each variant; 0 for none.")] = 30,
    seed: Seed = 0,
    sigma_fraction: Annotated[
        float | None, Option(metavar="X", help="Each site's σ as a share of its forecast (0.03).")
    ] = None,
    workers: Annotated[int | None, Option(min=1, metavar="K", help="Processes that share the days.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Start afresh, in place of continuing.")] = False,
    as_json: Json = False,
) -> None:
    """Compare policies or methods, in the model and on the plant."""
    from sim.studies.catalogue import STUDIES, find_study

    if name is None:
        titles = {key: found.title for key, found in STUDIES.items()}
        print(json.dumps(titles) if as_json else "\n".join(f"{key:<10}{title}" for key, title in titles.items()))
        return
    chosen = find_study(name)

    from scenarios.loading import load_case
    from sim.cli.compiling import compile_notice
    from sim.folders import fresh_path
    from sim.studies.running import run_study

    loaded = load_case(case)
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
        )
    print(json.dumps(summary) if as_json else "\n".join([*_lines(summary), "", f"Report: {out / 'report.html'}"]))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    from monitoring.report.study_table import cells, main_causes, setting

    yield from (summary["title"], setting(summary), "")
    table = [*_HEADER, *map(cells, summary["rows"])]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)][: None if summary["days"] else 5]
    for row in table:
        padded = (f"{cell:{align}{width}}" for cell, align, width in zip(row, "<<>>>>><", widths, strict=False))
        yield "  ".join(padded).rstrip()
    for refused in (row for row in summary["rows"] if row["reason"]):
        yield from ("", f"{refused['variant']} has no plan:", *main_causes(refused["reason"]))

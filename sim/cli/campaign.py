"""`hcng-sim campaign` and `hcng-sim open-day`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from hcng_base.errors import InputError
from hcng_base.files import reading
from sim.cli.many_days import WorkerOptions, showing_progress
from sim.cli.options import Json, Overwrite, RetryFailed, grouped
from sim.cli.output import printing_to_stderr
from sim.cli.verdicts import exit_if_failed


@grouped
def campaign(
    context: Context,
    file: Annotated[Path, Argument(metavar="FILE", help="The campaign's TOML file.", show_default=False)],
    where: WorkerOptions,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="By default runs/NAME-campaign, for NAME.toml.")
    ] = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    as_json: Json = False,
) -> None:
    """Take controllers through scenarios on the same days, and compare them. Run it again to continue, or to add."""
    from monitoring.limits.verdicts import Verdict
    from sim.campaigns.runner import run_campaign

    _require_junit_or_nothing(junit)
    verdict = Verdict({}, junit)
    verdict.store(file.stem)
    out = (out or Path("runs", f"{file.stem}-campaign")).expanduser()
    with showing_progress(out) as progress:
        summary = run_campaign(
            file,
            out=out,
            overwrite=overwrite,
            retry_failed=retry_failed,
            progress=progress,
            reword=context.obj.translate,
            **vars(where),
        )
    verdict.checks = [check._replace(message=f"{check.name}: {check.message}") for check in summary.checks()]
    verdict.store(summary["campaign"])
    print(json.dumps(summary) if as_json else "\n".join(_lines(summary, out)), flush=True)
    exit_if_failed(verdict)


def _require_junit_or_nothing(junit: Path | None) -> None:
    """It is marked as failed before the campaign is read, when the files that are inputs are not yet known."""
    if junit and junit.is_file():
        with reading(junit), junit.open("rb") as file:
            start = file.read(1000)
        if start.strip() and b"<testsuite" not in start:
            raise InputError(f"{junit}: exists and is no JUnit file, so --junit would destroy it; choose another path")


def _lines(summary: dict[str, Any], out: Path) -> Iterator[str]:
    from monitoring.report.campaign_wording import (
        FIGURES,
        criteria_sentence,
        mean_text,
        mishap_sentences,
        passing_text,
        size_text,
    )
    from monitoring.report.wording import stock_sentence
    from sim.cli.display import row

    yield f"Campaign {summary['campaign']}: {size_text(summary)}"
    for scenario in summary["scenarios"]:
        yield scenario["name"]
        for controller in scenario["controllers"]:
            means = ", ".join(f"{it.name} {mean_text(controller, key)}" for key, it in FIGURES.items())
            outcome = passing_text(controller) if controller["passed"] else "FAILS"
            yield row(f"{controller['name']} ", f"{outcome}; a day: {means}")
            yield from (row("", sentence) for sentence in mishap_sentences(controller))
        for comparison in scenario["comparisons"]:
            yield row("Compared", comparison["sentence"])
            if not comparison["stock"]["could_reverse"]:  # or the sentence has said it
                yield row("", stock_sentence(comparison["a"], comparison["b"], comparison["stock"]["change_mwh"]))
    yield criteria_sentence(summary)
    yield row("Report", str(out / "report.html"))


def open_day(
    context: Context,
    folder: Annotated[Path, Argument(metavar="DIR", help="A campaign's folder.", show_default=False)],
    day: Annotated[
        str, Argument(metavar="SCENARIO/CONTROLLER/DAY", help="As its report lists it.", show_default=False)
    ],
    campaign_file: Annotated[
        Path | None, Option("--campaign", metavar="FILE", help="The campaign's file, if it has moved.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Record one day of a campaign in full, as an ordinary run with its own report."""
    from monitoring.records.recording import Recording
    from sim.campaigns import opening
    from sim.cli.compiling import compile_notice
    from sim.cli.display import run_lines

    with printing_to_stderr(), compile_notice():
        run_folder = opening.open_day(folder.expanduser(), day, campaign_file, context.obj.translate)
    summary = Recording.open(run_folder).summary
    if as_json:
        print(json.dumps(summary | {"folder": str(run_folder)}))
    else:
        print("\n".join(run_lines(run_folder)) if summary.get("complete") else run_folder / "report.html")

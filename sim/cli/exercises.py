"""`hcng-sim exercises`."""

import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hcng_base.errors import InputError
from sim.cli.options import Json, Overwrite, PlanFile

if TYPE_CHECKING:
    from sim.training import Exercise


def exercises(
    name: Annotated[
        str | None, Argument(metavar="[EXERCISE]", help="A bundled exercise, or a TOML file.", show_default=False)
    ] = None,
    score: Annotated[Path | None, Option(metavar="DIR", help="Score the run in this folder, and debrief it.")] = None,
    solve: Annotated[Path | None, Option(metavar="DIR", help="Run the scripted solution here, and score it.")] = None,
    plan_file: PlanFile = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """List the bundled exercises, or check one and print its briefing. `serve --exercise` plays it."""
    if score and solve:
        raise InputError("--solve scores its own run; leave out either it or --score")
    if (plan_file or overwrite) and not solve:
        raise InputError(f"{'--plan' if plan_file else '--overwrite'} applies to --solve; add that, or leave it out")
    if name is None:
        if score or solve:
            raise InputError("there is no exercise to score; name one, as `hcng-sim exercises` lists them")
        _list(as_json)
        return
    from sim.cli.compiling import compile_notice
    from sim.training import debrief, find_exercise

    exercise = find_exercise(name)
    if not (folder := score or solve):
        told = {key: getattr(exercise, key) for key in ("name", "title", "briefing", "goals", "start_s", "end_s")}
        print(json.dumps(told) if as_json else _briefing(exercise))
        return
    with compile_notice():
        if solve:
            _solve(exercise, folder, plan_file, overwrite)
        result = debrief(exercise, folder)
    print(json.dumps(result) if as_json else _score_lines(result, folder))


def _list(as_json: bool) -> None:
    from scenarios.toml_files import read_toml
    from sim.training import bundled_exercises

    titles = {name: read_toml(path)["title"] for name, path in bundled_exercises().items()}
    lines = [*(f"{name:<18}{title}" for name, title in titles.items()), "", "To play: hcng-sim serve --exercise NAME"]
    print(json.dumps(titles) if as_json else "\n".join(lines))


def _briefing(exercise: "Exercise") -> str:
    from monitoring.report.wording import clock_time

    heading = (
        f"{exercise.title}: {clock_time(exercise.start_s)} to {clock_time(exercise.end_s)} on {exercise.case.name}"
    )
    paragraphs = (textwrap.fill(paragraph, 100) for paragraph in exercise.briefing.split("\n\n"))
    return "\n\n".join([heading, *paragraphs, "\n".join(f"- {goal}" for goal in exercise.goals)])


def _solve(exercise: "Exercise", folder: Path, plan_file: Path | None, overwrite: bool) -> None:
    from dispatch.plan import load_plan
    from sim.runs import folders
    from sim.runs.new_run import RUN_FILES
    from sim.training.debriefing import record_solution

    folders.require_free(folder, RUN_FILES, overwrite)  # before the wait for a plan
    plan = load_plan(plan_file, exercise.case) if plan_file else exercise.plan()
    record_solution(exercise, plan, folder, overwrite=overwrite)


def _score_lines(result: dict[str, Any], folder: Path) -> str:
    from monitoring.report.wording import number

    lines = [f"Score {result['score']:g}, where leaving it alone scores 0 and the most is 100"]
    for part in result["parts"]:
        figures = (
            f"{number(part[key], part['unit'], 3)}{label}"
            for key, label in (("trainee", ""), ("left_alone", " left alone"))
            if part[key] is not None
        )
        lines.append(f"  {part['name']:<17}{part['points']:>6.1f}  {', against '.join(figures)}".rstrip())
    return "\n".join([*lines, f"Debrief: {folder / 'debrief.html'}"])

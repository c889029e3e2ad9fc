"""`hcng-sim plan`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from hcng_base.errors import InputError
from sim.cli.options import CaseName, Json, PlanOptions, RealDayOptions, grouped


@grouped
def plan(
    case: CaseName,
    planning: PlanOptions,
    history: RealDayOptions,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="By default a new file under runs/.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compute a day's schedules, reserves and affine factors."""
    from scenarios.loading import find_case, load_case
    from sim.certification.planning import make_plan
    from sim.cli.compiling import compile_notice
    from sim.cli.display import plan_lines
    from sim.runs import folders

    planning.check()
    loaded = load_case(case)
    real_day = history.real_day()
    out = out or folders.fresh_path(f"{loaded.name}-plan", ".json")
    folders.require_writable(out)
    if out.is_dir():
        raise InputError(f"{out}: is a folder; give -o a file such as plan.json")
    series = [Path(spec.rpartition("#")[0] or spec) for spec in (history.forecast, history.actual) if spec]
    if out.resolve() in [path.resolve() for path in (find_case(case), *series)]:
        raise InputError(f"{out}: is an input of this plan; give -o another file, such as plan.json")
    with compile_notice():
        made = make_plan(loaded, real_day=real_day, **planning.given)
    made.save(out)
    print(json.dumps(made.summary) if as_json else "\n".join([*plan_lines(made), f"Stored as {out}"]))

"""`hcng-sim certify`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from hcng_base.errors import InputError
from sim.cli.options import CaseName, Json


def certify(
    case: CaseName,
    plan_file: Annotated[Path, Option("--plan", metavar="FILE", help="The plan to try.")],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Store the plan here, with its new certificate.")
    ] = None,
    repeat_days: Annotated[
        int | None, Option(metavar="N", help="Days on end, on the forecast. By default as the plan was made for.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Try a plan on the plant as it is, after an edit or for another step. Nothing is planned again."""
    from dispatch.plan import load_plan
    from scenarios.loading import find_case, load_case
    from sim.certification import planning
    from sim.cli.compiling import compile_notice
    from sim.cli.display import certificate_lines, row
    from sim.runs import folders

    loaded = load_case(case)
    plan = load_plan(plan_file)
    plan.require_case(loaded, plan_file)
    if out:
        folders.require_writable(out)
        if out.is_dir() or out.resolve() == find_case(case).resolve():
            raise InputError(f"{out}: is a folder or the case itself; give -o a file such as plan.json")
    with compile_notice():
        tried = planning.certify(loaded, plan, repeat_days=repeat_days)
    lines = [f"Plan {plan_file}, tried on {loaded.name} at steps of {loaded.time.step_s} s", *certificate_lines(tried)]
    lines.append(row("Cost", f"{tried.cost:,.0f} as the file has it; a run gives the cost of an edited plan"))
    if out:
        tried.save(out)
    lines.append(f"Stored as {out}" if out else "Nothing was stored; -o FILE keeps the certificate")
    print(json.dumps(tried.summary) if as_json else "\n".join(lines))

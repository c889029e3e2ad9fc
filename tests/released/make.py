"""How the files here were made. Run it in this folder with the release at commit c8ba1ad, never with later code."""

import json
import os
from pathlib import Path

from sim.records import checkpoints

from hcng_sim import load_case, make_plan, run

case = load_case("case.toml")
plan = make_plan(case)
plan.save("plan.json")
summary = run(case, plan, seed=3)
kept = {key: value for key, value in summary.items() if key != "step_time_s"}
Path("summary.json").write_text(json.dumps(kept, indent=2) + "\n")


def die_midway(observation):
    if observation.step == 13:
        os._exit(0)


# A checkpoint at the last recorded step spares `resume` from repeating steps, whose bits depend on the processor.
checkpoints._EVERY_S, checkpoints._COST_SHARE = 0.0, float("inf")
run(case, plan, seed=3, out="killed", controller=die_midway)

"""The baseline: what a user would write today for `belgium118`. Prints seconds per step as JSON.

A SimPy loop of pandapower's `runpp` and a steady `pandapipes.pipeflow`, with no line pack, hydrogen, checks or records.
pandapipes pins an older pandapower, so this runs in an environment of its own and imports nothing from the project.
"""

import json
import sys
import time
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapipes
import pandapower
import pandapower.networks
import simpy

_WARM_UP_STEPS = 3


def gas_network(gas: dict[str, Any]) -> Any:
    net, kelvin = pandapipes.create_empty_network(fluid="hgas"), gas["temperature_k"]
    nodes = {node["name"]: pandapipes.create_junction(net, 57.0, kelvin) for node in gas["nodes"]}
    for pipe in gas["pipes"]:
        ends, (diameter_mm, k_mm) = (
            (nodes[pipe["from"]], nodes[pipe["to"]]),
            (pipe["diameter_mm"], pipe["roughness_mm"]),
        )
        pandapipes.create_pipe_from_parameters(net, *ends, pipe["length_km"], inner_diameter_mm=diameter_mm, k_mm=k_mm)
    for compressor in gas["compressors"]:
        pandapipes.create_compressor(net, nodes[compressor["from"]], nodes[compressor["to"]], compressor["ratio"])
    for source in gas["sources"]:
        if "pressure_bar" in source:
            pandapipes.create_ext_grid(net, nodes[source["node"]], source["pressure_bar"] - 1.01325, kelvin)
        else:
            pandapipes.create_source(net, nodes[source["node"]], source["flow_kg_s"])
    for load in gas["loads"]:
        pandapipes.create_sink(net, nodes[load["node"]], load["power_mw"]["value"][0] / gas["hhv_mj_kg"])
    return net


def seconds_per_step(case: dict[str, Any], steps: int, reactive_limits: bool) -> dict[str, float]:
    grid, pipes, spent = pandapower.networks.case118(), gas_network(case["gas"]), {"grid": 0.0, "gas": 0.0}
    recycle = {"bus_pq": True, "gen": True, "trafo": False}
    options = {"enforce_q_lims": True, "init": "results"} if reactive_limits else {"recycle": recycle}
    pandapower.runpp(grid)

    def minutes(environment: simpy.Environment) -> Iterator[simpy.Event]:
        for step in range(-_WARM_UP_STEPS, steps):
            began_s = time.process_time()
            grid.load["scaling"] = scale = 0.97 + 0.03 * np.sin(step / 20)
            pandapower.runpp(grid, **options)
            between_s = time.process_time()
            pipes.sink["scaling"] = scale
            pandapipes.pipeflow(pipes, max_iter_hyd=50)
            spent["grid"] += (step >= 0) * (between_s - began_s) / steps
            spent["gas"] += (step >= 0) * (time.process_time() - between_s) / steps
            yield environment.timeout(60)

    environment = simpy.Environment()
    environment.process(minutes(environment))
    environment.run()
    return spent


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    belgium = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    print(json.dumps([seconds_per_step(belgium, int(sys.argv[2]), limits) for limits in (False, True)]))

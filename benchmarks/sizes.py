"""Time per step against the size of the gas network and of the grid."""

import os
from pathlib import Path

from benchmarks.common import markdown, step_s
from hcng_sim import Case
from plant_models.gas.mesh import build_mesh
from scenarios.importers.gaslib import read_gaslib
from scenarios.loading import build_case, find_case
from scenarios.toml_files import read_toml

_HOURS = [3600 * hour for hour in range(0, 25, 6)]
_SWING = [1.0, 0.97, 1.0, 0.97, 1.0]  # a still network converges at once, which would flatter the larger one


def _gas_cases(data: Path) -> dict[str, Case]:
    belgian = {
        key: value for key, value in read_toml(find_case("belgium118")).items() if key in ("format", "name", "gas")
    }
    large = read_gaslib(data / "gaslib_native/GasLib-582/GasLib-582-v2.net").case
    for load in large["gas"]["loads"]:
        key = "flow_kg_s" if "flow_kg_s" in load else "power_mw"
        load[key] = {"time_s": _HOURS, "value": [load[key] * share for share in _SWING]}
    return {"Belgian": build_case(belgian), "GasLib-582": build_case(large)}


def _cells(case: Case) -> int:
    return len(build_mesh(case).cells) - len(case.gas.pipes)


def _grid_case(network: str) -> Case:
    grid = {"network": network, "load_scale": {"time_s": _HOURS, "value": _SWING}}
    return build_case({"format": 1, "name": network, "grid": grid})


def main() -> None:
    grids = {network: _grid_case(network) for network in ("case118", "case1354pegase")}
    pairs = [[(name, len(case.network.buses), "buses", step_s(case)) for name, case in grids.items()]]
    if data := os.environ.get("HCNG_REFERENCE_DATA"):
        timed = [(name, case, step_s(case)) for name, case in _gas_cases(Path(data)).items()]
        pairs.append([(name, _cells(case), "pipe cells", seconds) for name, case, seconds in timed])
        pairs.append([(n, _cells(c) + len(c.gas.nodes), "pipe cells and nodes", seconds) for n, c, seconds in timed])
    else:
        print("No gas networks: set HCNG_REFERENCE_DATA to the folder that holds GasLib-582\n")
    rows = [["Network", "Size", "Whole step, ms", "Growth in time over growth in size"]]
    for pair in pairs:
        for name, size, unit, seconds in pair:
            growth = (seconds / pair[0][3]) / (size / pair[0][1])
            rows.append([name, f"{size:,} {unit}", f"{1e3 * seconds:.3f}", f"{growth:.2f}"])
    print(markdown(rows))


if __name__ == "__main__":
    main()

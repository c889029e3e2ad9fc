"""Gas networks solved by pandapipes with Colebrook's friction: `python pandapipes_networks.py FOLDER SEEDS`.

Each is saved as NAME.json, with its junctions' gauge pressures in NAME.pressures.json. pandapipes pins an older
pandapower, so this runs in an environment of its own and imports nothing from the project.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapipes
import pandapipes.networks

# For each gauge pressure in bar: the diameters in mm, a pipe's usual length in km, and the largest drop in bar.
LEVELS = {
    0.025: ((80, 100, 150, 200), 0.1, 0.005),
    0.1: ((50, 80, 100, 150), 0.15, 0.03),
    1.0: ((50, 80, 100, 150), 0.4, 0.3),
    4.0: ((80, 100, 150, 200), 1.0, 1.5),
    16.0: ((150, 200, 300), 4.0, 5.0),
    70.0: ((400, 600, 900), 30.0, 20.0),
}
_SIDE = 6


def solve(net: Any) -> None:
    options = {"tol_p": 1e-9, "tol_m": 1e-9, "max_iter_hyd": 300, "max_iter_colebrook": 300, "use_numba": False}
    pandapipes.pipeflow(net, friction_model="colebrook", **options)


def mesh(gauge_bar: float, seed: int) -> Any:
    """A square of streets fed at one corner, with a third of the cross streets missing and a load at each junction."""
    diameters_mm, length_km, drop_bar = LEVELS[gauge_bar]
    random = np.random.default_rng([seed, round(1e3 * gauge_bar)])
    net, kelvin = pandapipes.create_empty_network(fluid=("hgas", "lgas")[seed % 2]), random.uniform(278, 298)
    pandapipes.create_junctions(net, _SIDE**2, gauge_bar, kelvin)
    pandapipes.create_ext_grid(net, 0, gauge_bar, kelvin)
    for junction in range(1, _SIDE**2):
        row, column = divmod(junction, _SIDE)
        crossed = row and (not column or random.random() < 2 / 3)
        for other in [junction - 1] * bool(column) + [junction - _SIDE] * bool(crossed):
            size = {"inner_diameter_mm": random.choice(diameters_mm), "k_mm": random.choice([0.007, 0.05, 0.2])}
            pandapipes.create_pipe_from_parameters(net, other, junction, length_km * random.uniform(0.5, 1.5), **size)
        pandapipes.create_sink(net, junction, random.uniform(0.5, 1.5) * 3e-4 * (1 + gauge_bar) ** 1.8)
    for _ in range(3):
        solve(net)
        net.sink["mdot_kg_per_s"] *= (drop_bar / (gauge_bar - net.res_junction.p_bar.min())) ** 0.45
    return net


def save(net: Any, path: Path) -> None:
    solve(net)
    pandapipes.to_json(net, str(path.with_suffix(".json")))
    results = {"gauge_bar": net.res_junction.p_bar.tolist(), "reynolds": net.res_pipe.reynolds.tolist()}
    path.with_suffix(".pressures.json").write_text(json.dumps(results), encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    save(pandapipes.networks.schutterwald_gas(), folder / "Schutterwald-0")
    for level_bar in LEVELS:
        for number in range(int(sys.argv[2])):
            save(mesh(level_bar, number), folder / f"{1e3 * level_bar:.0f} mbar-{number}")
    for number in range(int(sys.argv[2])):
        night = mesh(0.025, number)
        night.sink["scaling"] = 0.1
        save(night, folder / f"25 mbar at a tenth of the load-{number}")

"""The plant's pressure drops against pandapipes' with Colebrook's friction, on networks that pandapipes saved."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import FOLDER, markdown
from benchmarks.steps import baseline_python
from hcng_base.arrays import Floats
from hcng_base.atmosphere import atmosphere_bar
from hcng_base.friction import TURBULENT_RE
from hcng_sim import Simulation
from scenarios.importers import read_gas_network
from scenarios.loading import build_case

HEADINGS = ["Network", "Count", "Pipes below Re = 3,000", "Of the largest drop", "Of a node's own drop", "Fully rough"]
_SEEDS = 10


def drops_bar(network: Path, friction_model: str = "colebrook") -> tuple[Floats, Floats]:
    """Ours and pandapipes': from the held gauge pressure to that of each junction."""
    raw = read_gas_network(network).case
    raw["gas"]["friction_model"] = friction_model
    case = build_case(raw | {"time": {"hours": 1 / 60}})
    frame = Simulation(case).frame
    assert not frame["system/plant/gas_failed"]
    ours = np.array([frame[f"node/{n.name}/pressure_bar"] - atmosphere_bar(n.elevation_m) for n in case.gas.nodes])
    theirs = np.array(_results(network)["gauge_bar"])
    held_bar = theirs[case.gas.node_index([case.gas.sources[0].node])]
    return held_bar - ours, held_bar - theirs


def _results(network: Path) -> dict[str, list[float]]:
    return json.loads(network.with_suffix(".pressures.json").read_text(encoding="utf-8"))


def _errors(network: Path) -> list[float]:
    """Kept beside the network, so that an interrupted run goes on."""
    path = network.with_suffix(".errors.json")
    if not path.exists():
        ours, theirs = drops_bar(network)
        rough, _ = drops_bar(network, "rough")
        dropped = theirs > 0.01 * theirs.max()
        errors = [np.abs(ours - theirs).max() / theirs.max(), np.abs(ours[dropped] / theirs[dropped] - 1).max()]
        errors.append(np.abs(rough - theirs).max() / theirs.max())
        path.write_text(json.dumps(errors), encoding="utf-8")
    return json.loads(path.read_text(encoding="utf-8"))


def rows(folder: Path) -> Iterator[list[str]]:
    """The worst of each group of networks."""
    if not (ready := folder / "solved").exists():
        folder.mkdir(parents=True, exist_ok=True)
        script = Path(__file__).with_name("pandapipes_networks.py")
        subprocess.run([baseline_python(), script, folder, str(_SEEDS)], check=True)
        ready.touch()
    groups: dict[str, list[Path]] = {}
    for network in sorted(folder.glob("*[0-9].json"), key=lambda path: path.stat().st_mtime_ns):
        groups.setdefault(network.stem.rpartition("-")[0], []).append(network)
    yield HEADINGS
    for name, networks in groups.items():
        slow = np.concatenate([_results(network)["reynolds"] for network in networks]) < TURBULENT_RE
        worst = np.max([_errors(network) for network in networks], axis=0)
        yield [name, str(len(networks)), f"{100 * slow.mean():.0f} %", *(f"{100 * error:.2f} %" for error in worst)]


if __name__ == "__main__":
    print(markdown(rows(FOLDER / "friction")))

"""Which reader a gas network's files need, judged by what they hold."""

from pathlib import Path

from scenarios.importers.gaslib import read_gaslib
from scenarios.importers.imported import Imported


def read_gas_network(path: Path, *more_paths: Path, scale: float = 1.0, pressure_bar: float | None = None) -> Imported:
    """A gas network as a case, with notes on what was assumed or left out."""
    others = {other.suffix.lower(): other for other in more_paths}
    return read_gaslib(path, others.get(".scn"), others.get(".cs"), scale=scale, pressure_bar=pressure_bar)

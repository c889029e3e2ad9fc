"""Which reader a gas network's files need, judged by what they hold."""

import re
from pathlib import Path

from hcng_base.errors import InputError
from scenarios.importers.gaslib import read_gaslib
from scenarios.importers.imported import Imported, read_text
from scenarios.importers.matgas import read_matgas
from scenarios.importers.pandapipes_json import read_pandapipes
from scenarios.importers.tables import read_tables

_GASLIB_ROOT = re.compile(r"<(?:\w+:)?(network|boundaryValue|compressorStations)[\s>/]")
_GASLIB_PARTS = ("network", "boundaryValue", "compressorStations")


def read_gas_network(path: Path, *more_paths: Path, scale: float = 1.0, pressure_bar: float | None = None) -> Imported:
    """GasLib's files, a matgas or pandapipes file, or tables of nodes and pipes (or their folder), as a case.

    `scale` multiplies every flow. `pressure_bar` replaces the absolute pressure that is held, or would be assumed.
    """
    paths = [Path(each) for each in (path, *more_paths)]
    kinds = [_kind(each) for each in paths]
    files = dict(zip(kinds, paths, strict=True))
    if set(kinds) == {"table"}:
        return read_tables(paths, scale=scale, pressure_bar=pressure_bar)
    if kinds in (["matgas"], ["pandapipes"]):
        read = read_matgas if kinds == ["matgas"] else read_pandapipes
        return read(paths[0], scale=scale, pressure_bar=pressure_bar)
    if "network" in files and len(files) == len(paths) and set(kinds) <= set(_GASLIB_PARTS):
        nomination, stations = map(files.get, _GASLIB_PARTS[1:])
        return read_gaslib(files["network"], nomination, stations, scale=scale, pressure_bar=pressure_bar)
    raise InputError(
        f"{', '.join(map(str, paths))}: not one gas network; give a GasLib .net (with its .scn and .cs), "
        "one matgas or pandapipes file, or tables of nodes and pipes"
    )


def _kind(path: Path) -> str:
    text = "" if path.is_dir() else read_text(path).lstrip()
    if text.startswith("<"):
        root = _GASLIB_ROOT.search(re.sub(r"(?s)<!--.*?(?:-->|$)", "", text[:100_000]))
        return root[1] if root else "network"
    if text.startswith("{") or (text and path.suffix.lower() == ".json"):
        return "pandapipes"
    if re.search(r"(?m)^[ \t]*mgc\.\w+[ \t]*=", text):
        return "matgas"
    if path.suffix.lower() == ".m":
        raise InputError(f"{path}: assigns nothing to mgc, so it is no matgas file; a MATPOWER case is a grid")
    return "table"

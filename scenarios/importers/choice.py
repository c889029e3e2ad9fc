"""Which reader a gas network's files need, judged by what they hold."""

import re
from pathlib import Path

from hcng_base.errors import InputError
from scenarios.importers.friction import with_friction_model
from scenarios.importers.gaslib import read_gaslib
from scenarios.importers.imported import Imported, read_text
from scenarios.importers.matgas import read_matgas
from scenarios.importers.pandapipes_json import read_pandapipes
from scenarios.importers.tables import read_tables

_GASLIB_ROOT = re.compile(r"<(?:\w+:)?(network|boundaryValue|compressorStations)[\s>/]")
_GASLIB_PARTS = ("network", "boundaryValue", "compressorStations")


def read_gas_network(
    path: Path, *more_paths: Path, scale: float = 1.0, pressure_bar: float | None = None, gauge: bool = False
) -> Imported:
    """GasLib's files, a matgas or pandapipes file, or tables of nodes and pipes (or their folder), as a case.

    `scale` multiplies every flow. `pressure_bar` replaces the absolute pressure that is held, or would be assumed.
    `gauge` says that a matgas file's pressures, or those that a table leaves unmarked, are above the atmosphere's.
    """
    return with_friction_model(_read([Path(each) for each in (path, *more_paths)], scale, pressure_bar, gauge))


def _read(paths: list[Path], scale: float, pressure_bar: float | None, gauge: bool) -> Imported:
    kinds = [_kind(each) for each in paths]
    files = dict(zip(kinds, paths, strict=True))
    if set(kinds) == {"table"}:
        return read_tables(paths, scale=scale, pressure_bar=pressure_bar, gauge=gauge)
    if kinds == ["matgas"]:
        return read_matgas(paths[0], scale=scale, pressure_bar=pressure_bar, gauge=gauge)
    if gauge and (kinds == ["pandapipes"] or "network" in files):
        raise InputError(f"{paths[0]}: its format says which pressures are gauge; leave out `gauge`")
    if kinds == ["pandapipes"]:
        return read_pandapipes(paths[0], scale=scale, pressure_bar=pressure_bar)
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

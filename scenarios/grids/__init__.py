"""Finding and reading the grid that a case names."""

import copy
import inspect
import json
import sys
from functools import cache
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError, suggest
from hcng_base.files import reading
from scenarios.grids.checks import require_usable
from scenarios.grids.grid_file import GridFile, GridSource

__all__ = ["GridFile", "copy_net", "is_net", "read_grid"]

LARGEST_FILE_MB = 100
_FORMATS = {".m": "matpower", ".json": "pandapower"}
_REMEDY = "give a MATPOWER .m file (from savecase) or a pandapower .json file (from to_json)"


def read_grid(network: str, folder: Path, text: str | None = None) -> GridFile:
    """A file relative to `folder`, one of pandapower's built-in networks, or `text` in the format `network`."""
    if text is not None:
        if network not in _FORMATS.values():
            raise InputError(f'is {network!r}; remove network_text, or give its format: "matpower" or "pandapower"')
        return _parsed(GridSource(network, text), "network_text")
    if not network.replace("\xa0", " ").isprintable():
        raise InputError(f'is {network!r}, as a backslash in "..." starts an escape; write / instead')
    if not set(network) & set("./\\"):
        return _built_in(network)
    path = folder / network.replace("\\", "/")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: is not a kind of grid file that can be read; {_REMEDY}")
    return _parsed(GridSource(_FORMATS[path.suffix.lower()], _text(path)), str(path))


def is_net(value: object) -> bool:
    """Whether this is a pandapower network. If pandapower has not been imported, nothing is."""
    pandapower = sys.modules.get("pandapower")
    return pandapower is not None and isinstance(value, pandapower.pandapowerNet)


def copy_net(net: Any) -> GridFile:
    """A network in memory, read as its file from `to_json` would be. So a saved case holds just what was simulated."""
    import pandapower

    try:
        text = pandapower.to_json(copy.deepcopy(net))
    except Exception as error:  # its encoder raises all kinds
        raise InputError(f"pandapower.to_json cannot write the net ({error!r:.150}); remove custom objects") from None
    if len(text) > LARGEST_FILE_MB * 1e6:
        raise InputError(f"the net is larger than {LARGEST_FILE_MB} MB as JSON; clear its results, or reduce it")
    return _parsed(GridSource("pandapower", text), "the net")


def _text(path: Path) -> str:
    """Bytes that are not Unicode become U+FFFD, which the readers accept only where it changes nothing."""
    with reading(path):
        if not path.is_file():
            beside = [other.name for other in path.parent.glob("*") if other.suffix.lower() in _FORMATS]
            hint = f"; {suggest(path.name, sorted(beside))}" if beside else ""
            raise InputError(f"{path}: no such file (paths are relative to the case file){hint}")
        if path.stat().st_size > LARGEST_FILE_MB * 1e6:
            raise InputError(f"{path}: is larger than {LARGEST_FILE_MB} MB; save it without results, or reduce it")
        data = path.read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _parsed(source: GridSource, origin: str) -> GridFile:
    from scenarios.grids import matpower, pandapower_json  # they bring pandapower, which takes seconds

    read = matpower.read_matpower if source.format == "matpower" else pandapower_json.read_pandapower_json
    net, digest, unused = read(source.text, origin)
    require_usable(net, origin)
    return GridFile(net, digest, source, from_matpower=source.format == "matpower", unused=tuple(unused))


@cache
def _built_in(name: str) -> GridFile:
    import pandapower.networks  # takes seconds, so only cases with a grid pay for it

    makers = {
        key: maker
        for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and not key.startswith(("_", "get_", "sorted_"))
    }
    if name not in makers:
        raise InputError(f"pandapower has no network {name!r}, and a file ends in .m or .json; {suggest(name, makers)}")
    try:
        net = makers[name]()
    except TypeError:
        raise InputError(f"pandapower's {name} needs arguments; choose a network that needs none") from None
    require_usable(net, name)
    from_matpower = makers[name].__module__.endswith("power_system_test_cases")
    return GridFile(net, digest=name, from_matpower=from_matpower)

"""pandapower's JSON files.

pandapower imports the modules that such a file names, and opens the paths that it gives for tables. So it never sees
the file: it gets a new document of plain tables and numbers, made from the old one.
"""

import hashlib
import json
import logging
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandapower

from hcng_base.errors import InputError
from scenarios.grids.costs import COST_COLUMNS, quadratic_costs

log = logging.getLogger(__name__)
_OWN_PACKAGES = ("pandapower", "pandas", "numpy", "networkx", "shapely", "geopandas")
_OWN_BUILTINS = ("complex", "tuple", "set", "frozenset")
_SCALARS = {"version": str, "format_version": str, "f_hz": float, "sn_mva": float}
_UNUSED_TABLES = re.compile(r"_.*|res_.*|.*_geodata|.*_spline|controller|characteristic|group|measurement|protection")


def read_pandapower_json(text: str, origin: str) -> tuple[Any, str, list[str]]:
    """The network in today's format, a digest of the tables that were read, and what else the file holds."""
    try:
        document = json.loads(text)
        _screen(document, origin)
        content = _content(document, origin)
        plain = {key: kind(_unwrapped(content[key])) for key, kind in _SCALARS.items() if key in content}
        _require_known_version(plain, origin)
        tables = {key: table for key, value in content.items() if (table := _plain_table(key, value, origin))}
        net = _load(plain | tables)
        _restore_positions(net, content)
        unused = _left_out(net, content, origin)
        _replace_piecewise_costs(net, origin)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}: is not valid JSON ({error}); write it again with pandapower.to_json") from None
    except Exception as error:  # pandapower and pandas raise all kinds on a damaged table
        raise InputError(f"{origin}: is damaged ({error!r:.150}); write it again with pandapower.to_json") from None
    return net, hashlib.sha256(json.dumps(plain | tables, sort_keys=True).encode()).hexdigest(), unused


def _screen(value: Any, origin: str) -> None:
    """Refuse any module that pandapower itself does not write, also inside the JSON texts that the file nests."""
    if isinstance(value, dict):
        if "_module" in value:
            module = str(value["_module"])
            name = value.get("_class")
            if module.split(".")[0] not in _OWN_PACKAGES and not (module == "builtins" and name in _OWN_BUILTINS):
                raise InputError(
                    f"{origin}: names the Python module {module!r:.80}, which is never imported; "
                    "save the network without its custom objects, such as controllers"
                )
        value = list(value.values())
    elif isinstance(value, str) and value.lstrip().startswith(("{", "[")) and ("_module" in value or "\\u" in value):
        try:
            value = [json.loads(value)]
        except ValueError:
            return  # a name that only looks like JSON
    if isinstance(value, list):
        for item in value:
            _screen(item, origin)


def _unwrapped(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) and "_object" in value else value


def _content(document: Any, origin: str) -> dict[str, Any]:
    """Releases have written the tables bare, wrapped, and wrapped as a text."""
    content = _unwrapped(document)
    content = json.loads(content) if isinstance(content, str) else content
    if not isinstance(content, dict) or "bus" not in content or "version" not in content:
        raise InputError(f"{origin}: has no bus table and version, so it is no pandapower network; check the path")
    return content


def _release(version: str) -> tuple[int, ...]:
    return (*map(int, re.findall(r"\d+", version)), 0, 0, 0)[:3]


def _require_known_version(plain: dict[str, Any], origin: str) -> None:
    """A later minor release is read if it declares a format that the installed one knows."""
    version = plain["version"]
    installed = pandapower.__version__
    written = plain.setdefault("format_version", version)
    if _release(written) > _release(pandapower.__format_version__) or _release(version)[0] > _release(installed)[0]:
        raise InputError(
            f"{origin}: is from pandapower {version} (format {written}), but the installed {installed} reads formats "
            f"up to {pandapower.__format_version__}; upgrade pandapower, or save it with that release"
        )
    if _release(version) < (2, 0, 0):
        raise InputError(f"{origin}: is from pandapower {version}; open it with {installed} and save it again")


def _plain_table(key: str, value: Any, origin: str) -> dict[str, Any] | None:
    """A table as pandapower writes one, without drawings or objects. None for what a power flow does not use."""
    if not isinstance(value, dict) or value.get("_class") != "DataFrame" or _UNUSED_TABLES.fullmatch(key):
        return None
    if value.get("is_multiindex") or value.get("is_multicolumn"):
        return None
    table = json.loads(value["_object"], object_hook=lambda cell: None if "_module" in cell else cell)
    orient = "split" if value.get("orient") == "split" else "columns"
    if orient == "split" and "geo" in table["columns"]:
        place = table["columns"].index("geo")
        for row in table["data"]:
            row[place] = None
    text = json.dumps(table)
    if key == "bus" and "\\ufffd" in text:
        raise InputError(f"{origin}: the bus table holds text that is not UTF-8; save the file as UTF-8")
    types = {column: str(kind) for column, kind in value.get("dtype", {}).items()}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, "orient": orient, "dtype": types}


def _load(content: dict[str, Any]) -> Any:
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the older format, which this converts
        net = pandapower.from_json_string(json.dumps(document), convert=True)
    for key, value in content.items():
        if isinstance(value, dict) and isinstance(net.get(key), dict):  # pandapower leaves a bad table as it is
            raise ValueError(f"table {key}")
    return net


def _rows(table: Any) -> list[dict[str, Any]]:
    split = json.loads(table["_object"]) if table else {}
    return [dict(zip(split["columns"], row, strict=True)) for row in split.get("data", [])]


def _restore_positions(net: Any, content: dict[str, Any]) -> None:
    """The buses' points, as plain numbers. They are only drawn, so the digest leaves them out."""
    points = {}
    for key in ("bus_geodata", "bus"):  # where 2.x and 3.x keep them
        with suppress(ValueError, TypeError, KeyError):
            for label, row in zip(json.loads(content[key]["_object"])["index"], _rows(content[key]), strict=True):
                with suppress(ValueError, TypeError, KeyError):
                    x, y = json.loads(row["geo"])["coordinates"][:2] if key == "bus" else (row["x"], row["y"])
                    points[label] = json.dumps({"coordinates": [float(x), float(y)], "type": "Point"})
    if points:
        net.bus["geo"] = [points.get(label) for label in net.bus.index]


def _left_out(net: Any, content: dict[str, Any], origin: str) -> list[str]:
    """What was not read. That which would have changed pandapower's own power flow also gets a warning."""
    if any(row.get("tap_dependent_impedance") for key in ("trafo", "trafo3w") for row in _rows(content.get(key))):
        raise InputError(f"{origin}: has tap-dependent impedances in 2.x's form; give them as a characteristic table")
    left_out = {
        "controllers": _rows(content.get("controller")),
        "user_pf_options": content.get("user_pf_options"),
        "reactive capability curves": len(net.get("q_capability_curve_table", ())),
    }
    if found := [what for what, held in left_out.items() if held]:
        log.warning("Warning: %s: its %s are not used", origin, " and ".join(found))
    idle = {"measurement": "measurements", "protection": "protection devices", "group": "groups"}
    return found + [what for key, what in idle.items() if _rows(content.get(key))]


def _replace_piecewise_costs(net: Any, origin: str) -> None:
    """A row of `points` is [from MW, to MW, price], and the first price also holds from zero output."""
    rows = {f"{row.et}{row.element}": row for row in net.pwl_cost.itertuples() if row.power_type == "p"}
    curves = {}
    for name, row in rows.items():
        start_mw, end_mw, price = np.array(row.points, float).T
        curves[name] = np.append(start_mw[0], end_mw), np.cumsum([start_mw[0] * price[0], *(end_mw - start_mw) * price])
    for name, terms in quadratic_costs(curves, origin).items():
        costs = dict(zip(COST_COLUMNS, terms, strict=True))
        pandapower.create_poly_cost(net, rows[name].element, rows[name].et, check=False, **costs)

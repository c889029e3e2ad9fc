"""Reading a case, with every fault in it reported at once."""

import codecs
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from scenarios.faults import InputError, suggest
from scenarios.grids import GridFile, read_grid
from scenarios.references import place, reference_faults
from scenarios.schema.case import CASE_FORMAT, Case

_BUNDLED = Path(__file__).parent / "cases"


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def find_case(case: str | Path) -> Path:
    """The file behind a bundled case's name, a path, or a folder that holds a `case.toml`."""
    path, bundled = Path(case), bundled_cases()
    if str(case) in bundled and not path.is_file():
        return bundled[str(case)]
    if path.is_dir():
        path /= "case.toml"
    if not path.is_file():
        raise InputError(f"{path}: no such file, and no bundled case has that name; {suggest(str(case), bundled)}")
    return path


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from None


def load_case(case: str | Path) -> Case:
    """Read and check a bundled case or a TOML file. Raises `InputError`, which lists every fault found."""
    path = find_case(case)
    return build_case(read_toml(path), origin=path, folder=path.parent)


def build_case(raw: dict[str, Any], *, origin: object = "case", folder: Path = Path()) -> Case:
    """Check a case given as nested dictionaries. Files that it names are looked for in `folder`."""
    if type(raw.get("format")) is int and raw["format"] > CASE_FORMAT:
        raise InputError(f"{origin}: has format {raw['format']}, but this release reads {CASE_FORMAT}; upgrade hcng-sim")
    faults: list[str] = []
    grid: GridFile | None = None
    try:
        case = Case.model_validate(raw, context={"folder": folder, "horizon_s": _horizon_s(raw)})
    except ValidationError as error:
        faults += explain(error, raw, Case)
    if isinstance(raw.get("grid"), dict) and isinstance(raw["grid"].get("network"), str):
        try:
            grid = read_grid(raw["grid"]["network"], folder)
        except InputError as error:
            faults.append(f"grid.network: {error}")
    faults += reference_faults(raw, grid)
    if faults:
        raise InputError.listing(origin, faults)
    if grid and case.grid and case.grid.generators == "keep":
        case = case.model_copy(update={"units": grid.units() + case.units})
    case._network = grid
    return case


def _horizon_s(raw: dict[str, Any]) -> float:
    hours = raw["time"].get("hours", 24) if isinstance(raw.get("time"), dict) else 24
    return 3600 * hours if isinstance(hours, int | float) else 0


def explain(error: ValidationError, raw: Any, model: type[BaseModel]) -> Iterator[str]:
    """Pydantic's findings in the file's own terms: where, what, and the remedy."""
    for found in error.errors():
        *parents, key = found["loc"] or ("",)
        if found["type"] == "extra_forbidden":
            what = f"unknown key; {suggest(str(key), _keys(model, parents))}"
        elif found["type"] == "missing":
            what = "is missing; add it" + (f" (format = {CASE_FORMAT})" if key == "format" else "")
        elif found["type"] == "value_error":
            what = str(found["ctx"]["error"])
        elif found["type"] == "model_type":
            what = f"is {found['input']!r:.60}; expected a table of keys"
        else:
            what = f"is {found['input']!r:.60}; {found['msg'].replace('Input should be', 'expected')}"
        yield f"{_where(raw, found['loc'])}: {what}".removeprefix(": ")


def _where(raw: Any, location: tuple[int | str, ...]) -> str:
    path = ""
    for key in location:
        try:
            raw = raw[key]
        except (KeyError, IndexError, TypeError):
            raw = None
        path = place(path, key, raw) if isinstance(key, int) else f"{path}.{key}".lstrip(".")
    return path


def _keys(model: type[BaseModel], location: list[int | str]) -> list[str]:
    """The keys allowed in the table at `location`."""
    for key in location:
        if isinstance(key, str) and key in model.model_fields:
            annotation = model.model_fields[key].annotation
            options = (annotation, *get_args(annotation))
            model = next((o for o in options if isinstance(o, type) and issubclass(o, BaseModel)), model)
    return [spec.alias or name for name, spec in model.model_fields.items()]

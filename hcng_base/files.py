"""Reading and writing the files that the product stores."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a missing or forbidden file into an error that says so."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a forbidden folder into an error that says so."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}); free it or choose another") from None


@contextmanager
def replacing(path: Path, name: str = "") -> Iterator[Path]:
    """A hidden draft, by default named after the file, which replaces it in one move if the block succeeds."""
    draft = path.with_name(f".{name or path.name}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, making any folders that are missing. The file is never found half written."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():  # a device or a pipe is written to, never replaced
            path.write_text(text, encoding="utf-8")
            return
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")


def read_versioned(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """A JSON object whose `format` this release can read. `what` names the kind of file, as in "a plan"."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); give the path of {what}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); give the path of {what}") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int:
        raise InputError(f"{path}: has no format number, so it is not {what}; check the path")
    require_format(path, data["format"], newest_format)
    return data


def require_format(origin: object, found: object, newest: int) -> None:
    """Refuse a file from a later release. What is no whole number is left to the file's own checks."""
    if type(found) is int and found > newest:
        raise InputError(f"{origin}: has format {found}, but this release reads {newest}; upgrade hcng-sim")

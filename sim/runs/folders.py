"""Choosing where results go, without ever overwriting any unasked."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from hcng_base.errors import InputError
from hcng_base.files import writing


def fresh_path(name: str, suffix: str = "") -> Path:
    """A path under `runs/` that is not taken, named after the case and the time."""
    safe_name = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:40] or "case"
    stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    path = Path("runs") / f"{stem}{suffix}"
    count = 1
    while path.exists():
        count += 1
        path = Path("runs") / f"{stem}-{count}{suffix}"
    return path


def require_writable(path: Path) -> None:
    """Fail before the work, not after it, if nothing can be stored at this path."""
    with writing(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            return  # a device or a pipe
        nearest = next(place for place in [path.parent, *path.absolute().parents] if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{path}: cannot be written, because {nearest} is a file; choose another path")
        tempfile.TemporaryFile(dir=nearest).close()


def require_free(folder: Path, ours: Sequence[str], overwrite: bool) -> None:
    """Other files may lie in the folder, but none of `ours` unless they are to be replaced."""
    require_writable(folder / ours[0])
    taken = [name for name in ours if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder}: already holds {taken[0]}; choose another folder, or add `overwrite=True` to replace it"
        )


def clear(folder: Path, ours: Iterable[str]) -> None:
    """Make the folder, and remove from it the given entries alone."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in ours):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

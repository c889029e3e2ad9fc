"""Reading TOML as editors save it, with syntax errors explained."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError
from hcng_base.files import reading

LARGEST_FILE_MB = 150  # a stored case holds its grid file
_UNDECODED = re.compile("[\udc80-\udcff]")
# What a line that does not parse may hold, and the remedy. The first match is given.
_SLIPS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'replace the curly quotes with straight ones (")'),
    ("[\xa0\u2009\u202f\u200b]", "replace the no-break or invisible space with an ordinary one"),
    ("[\u2212\u2013][0-9]", "replace the dash with a plain minus sign (-)"),
    (r'"[^"]*\\', "write / in paths, not a backslash"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*-?\.\d", "write a zero before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
    (r"=\s*-?[\d.]+\s*(%|[a-zA-Z]{2})", "write the number alone, in the unit that the key names"),
    (r"=\s*(?!true|false)[a-zA-Z]", "put text in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """UTF-8 or UTF-16, with any line ends. Comments may be in any code page, since they change nothing."""
    with reading(path):
        if path.stat().st_size > LARGEST_FILE_MB * 10**6:
            raise InputError(f"{path}: is larger than {LARGEST_FILE_MB} MB; move long series to files of their own")
        data = path.read_bytes()
    try:
        text = _decoded(data)
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not a text file, or is cut short; save the case as UTF-8 text") from None
    lines = re.split(r"\r*\n|\r", text)
    try:
        tables = tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        _require_decoded(path, lines)
        raise InputError(f"{path}: not valid TOML: {_syntax_fault(error, lines)}") from None
    if _UNDECODED.search(text) and _UNDECODED.search(json.dumps(tables, ensure_ascii=False, default=str)):
        _require_decoded(path, lines)
        raise InputError(f"{path}: holds text that is not UTF-8; save the file as UTF-8")
    return tables


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    return data.decode("utf-8-sig", "surrogateescape")


def _require_decoded(path: Path, lines: list[str]) -> None:
    """A code page cannot be told from the bytes, and a wrong guess would rename things in silence."""
    for number, line in enumerate(lines, 1):
        if _UNDECODED.search(_without_comment(line)):
            raise InputError(f"{path}: line {number} is not UTF-8 text; save the file as UTF-8")


def _without_comment(line: str) -> str:
    return re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda match: match[1] or "", line)


def _syntax_fault(error: Exception, lines: list[str]) -> str:
    if isinstance(error, RecursionError):
        return "brackets are nested too deeply; flatten them"
    if not (at := re.search(r"at line (\d+)", str(error))):
        return f"{error}; check the values, and that every bracket and quote is closed"
    line = _without_comment(lines[int(at[1]) - 1]).strip()
    remedy = next((remedy for pattern, remedy in _SLIPS if re.search(pattern, line)), "correct that line")
    if re.match("Cannot (overwrite|declare)|Duplicate", str(error)):
        remedy = "give each key and [table] once"
    return f"{error} in {line[:100]!r}; {remedy}"

"""Reading a case's tables as the file gives them, before anything in them is known to be sound."""

from typing import Any

from scenarios.schema.base import name_as_text

Raw = dict[str, Any]


def rows_at(raw: Raw, path: str) -> list[Raw]:
    """The entries of the list at a path such as "gas.pipes"; none if there is no such list."""
    found: Any = raw
    for key in path.split("."):
        found = found.get(key) if isinstance(found, dict) else None
    return [row for row in found if isinstance(row, dict)] if isinstance(found, list) else []


def text_at(row: Raw, key: str) -> str | None:
    """A name that an entry gives, or None if that key is missing or holds no name."""
    value = name_as_text(row.get(key))
    return value if isinstance(value, str) else None

"""The network's own generators among a case's tables, before those are checked."""

from typing import Any

from scenarios.schema.raw import Raw, rows_at, text_at


def kept_unit_rows(grid: Raw, grid_file: Any) -> list[Raw]:
    """A row for each unit that the network brings, with the keys that `[[grid.units]]` gives it."""
    changes = {text_at(row, "name"): row for row in rows_at(grid, "units")}
    kept = grid_file.kept_units(grid.get("generators"))
    return [changes.get(unit.name, {}) | {"name": unit.name, "balancing": unit.balancing} for unit in kept]

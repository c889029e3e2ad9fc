"""All that a valid case holds and a run ignores or does not judge."""

from hcng_base.wording import listed
from scenarios.checks.gas_notes import gas_notes
from scenarios.checks.grid_notes import grid_notes
from scenarios.schema.case import Case


def case_notes(case: Case) -> list[str]:
    """A sentence each: on the grid, its units, and then the gas network."""
    on_grid = grid_notes(case.network, case.grid) if case.grid else []
    return on_grid + _reference_notes(case) + gas_notes(case)


def _reference_notes(case: Case) -> list[str]:
    limited = [unit.name for unit in case.units if unit.q_min_mvar is not None or unit.q_max_mvar is not None]
    if not limited:
        return []
    return [
        "A run neither enforces nor judges the reactive range of a balancing unit, or of a unit while it stands in for "
        f"one. These units have such a range: {listed(limited)}."
    ]

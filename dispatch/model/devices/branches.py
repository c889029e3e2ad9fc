"""The set-points of switches. A plan does not choose them: it follows the case's values, as `Topology` does."""

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Contribution
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program
from scenarios.schema.devices.branches import BUS_SWITCH, SWITCHABLE_BRANCH


def contribute(program: Program, day: Day) -> Contribution:
    """1 at the knots at which the case has a switch closed, and otherwise 0."""
    given = {
        "branch_closed": [branch.in_service for branch in SWITCHABLE_BRANCH.elements(day.case)],
        "switch_closed": [switch.closed for switch in BUS_SWITCH.elements(day.case)],
    }
    closed = {group: day.at_knots(profiles) >= 0.5 for group, profiles in given.items() if profiles}
    return Contribution(controls={group: Control.unresponsive(Expression.of(on)) for group, on in closed.items()})

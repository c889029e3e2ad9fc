"""Two flows that may not run at once, such as a store's charge and discharge."""

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program
from dispatch.model.core.scales import dearest_per_mwh

_PENALTY = 1e-3  # of the dearest price: keeps apart two flows that would cost nothing to run together


def forbid_simultaneous(program: Program, day: Day, one_mw: Expression, other_mw: Expression) -> None:
    """Complementarity of two variables from zero up, each as `Program.variable` returned it:

        one × other = 0, at each knot

    The product is not written down. A small penalty on `other_mw` keeps the two apart, and if a solution still uses
    both, the solver holds the smaller at zero.
    """
    program.exclude(one_mw, other_mw)
    program.penalise(other_mw * (_PENALTY * dearest_per_mwh(day) * day.hours))

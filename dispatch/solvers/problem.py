"""A mixed-integer linear or conic problem in matrix form: what every back end but Ipopt is given, and gives back."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from scipy import sparse

from dispatch.settings import Settings
from hcng_base.arrays import Flags, Floats, Ints

ONE = -1  # in place of a cone's variable: the constant 1


class Cone(NamedTuple):
    """Σ x[members]² ≤ x[first] × x[second], where neither of those two may be negative."""

    members: Ints
    first: int
    second: int = ONE


@dataclass(frozen=True)
class Problem:
    """Minimise cost · x + constant, with low ≤ x ≤ high, row_low ≤ matrix @ x ≤ row_high, and x in every cone."""

    cost: Floats
    low: Floats
    high: Floats
    whole: Flags
    matrix: sparse.csr_array
    row_low: Floats
    row_high: Floats
    constant: float = 0.0
    cones: tuple[Cone, ...] = ()


class Effort(NamedTuple):
    """Which back end to use, and when it may stop."""

    solver: str = "auto"
    time_limit_s: float | None = None
    gap: float = 1e-4  # between the best solution and the bound, as a share of the former

    @classmethod
    def of(cls, settings: Settings) -> "Effort":
        """The solver, time limit and gap that a plan's settings ask for."""
        return cls(settings.solver, settings.time_limit_s, settings.gap)


class Status(Enum):
    """How a back end's solve ended."""

    OPTIMAL = "optimal"  # within the gap
    TIME_LIMIT = "time limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class Solution(NamedTuple):
    """`x` is None, and `cost` infinite, if nothing feasible was found. No feasible point costs less than `bound`."""

    status: Status
    x: Floats | None
    cost: float
    bound: float
    solver: str
    time_s: float


class LicenceError(Exception):
    """A back end's licence does not cover the problem. The message says why."""

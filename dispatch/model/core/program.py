"""An optimisation problem as the constraint families write it down. It knows no solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np

from dispatch.model.core.algebra import Expression
from hcng_base import arrays
from hcng_base.arrays import Flags, Floats, Ints


class Variable(NamedTuple):
    """The solver sees `symbol`, which is the value over `scale`. The arrays have the table's shape."""

    symbol: Any
    places: Ints
    scale: Floats
    low: Floats
    high: Floats
    start: Floats
    whole: Flags  # takes whole values only, which Ipopt ignores
    fraction: Flags  # is a mole fraction, so at any solution it lies between 0 and 1

    @property
    def table(self) -> Expression:
        """Its values, in their own unit."""
        table = Expression(self.symbol, self.scale.shape, self.places) * self.scale
        table.places = self.places
        return table


class Inequality(NamedTuple):
    """An expression that must stay between bounds, a row for each of the plant's channels and a column for each knot.

    Unlike a law of physics, a limit can be tightened by a margin, or relaxed to find out why there is no plan.
    """

    channels: list[str]
    knots: Ints
    path: str
    values: Expression
    low: Floats
    high: Floats
    scale: Floats
    rarely_binds: bool  # so a solver may leave it out until a solution comes near it
    physical: bool  # no user can widen it, so no diagnosis does
    waivable: bool  # the plant does not need it, so a plan that cannot keep it comes as near as it can


class Balance(NamedTuple):
    """An equation of supply less demand, whose multipliers are nodal prices."""

    equation: int  # its place in the programme's list
    rows: Mapping[str, int]  # of each place, such as `bus/4`; -1 if it has none
    knots: Ints
    per_mw: Expression  # what a MW of demand takes from each cell of the scaled equation


class Shown(NamedTuple):
    """Values that a plan's report shows: a row for each of the plant's channels and a column for each knot."""

    channels: list[str]
    knots: Ints
    path: str
    values: Expression


@dataclass
class Program:
    """Minimise costs + penalties + preferences, with every equation at zero and every limit kept.

    Only the costs are reported as a plan's cost. A constraint family adds to it through the methods below.
    """

    variables: dict[str, Variable] = field(default_factory=dict)
    equations: list[Expression] = field(default_factory=list)
    balances: list[Balance] = field(default_factory=list)
    limits: list[Inequality] = field(default_factory=list)
    shown: list[Shown] = field(default_factory=list)
    costs: dict[str, Any] = field(default_factory=dict)
    totals: dict[str, Any] = field(default_factory=dict)
    preferences: list[Any] = field(default_factory=list)
    penalties: list[Any] = field(default_factory=list)
    exclusions: list[Ints] = field(default_factory=list)  # two rows of places
    size: int = 0
    carried: int = 0  # about how many values of one path pass from each knot to the next

    def variable(
        self,
        name: str,
        shape: tuple[int, ...],
        *,
        scale: Any,
        start: Any = 0.0,
        low: Any = -np.inf,
        high: Any = np.inf,
        whole: bool = False,
        fraction: bool = False,
    ) -> Expression:
        """`scale` is the usual size of a value. `low` and `high` are hard bounds, which no diagnosis relaxes."""
        assert not whole or np.all(scale == 1)
        scale, low, high, start = (np.broadcast_to(np.asarray(a, float), shape) for a in (scale, low, high, start))
        symbol = casadi.MX.sym(name, scale.size)
        places = self.size + np.arange(scale.size).reshape(shape)
        flags = np.full(shape, whole), np.full(shape, fraction)
        self.variables[name] = Variable(symbol, places, scale, low, high, start, *flags)
        self.size += scale.size
        return self.variables[name].table

    def require_zero(self, residual: Expression, *, scale: Any) -> None:
        """Add a law, which is never relaxed. `scale` is the usual size of its terms."""
        self.equations.append(residual / scale)

    def require_balance(
        self, surplus: Expression, *, scale: Any, rows: Mapping[str, int], knots: Ints, per_mw: Any = 1.0
    ) -> None:
        """Add a law of supply less demand. `per_mw` is a MW of demand in the unit of `surplus`."""
        taken = Expression.of(np.ones(surplus.shape)) * per_mw / scale
        self.balances.append(Balance(len(self.equations), rows, knots, taken))
        self.require_zero(surplus, scale=scale)

    def limit(
        self,
        channels: Sequence[str],
        values: Expression,
        *,
        knots: Ints,
        scale: Any,
        low: Any = -np.inf,
        high: Any = np.inf,
        path: str = "",
        rarely_binds: bool = False,
        physical: bool = False,
        waivable: bool = False,
    ) -> None:
        """A bound that is infinite or NaN is no bound. One that is an expression depends on other decisions."""
        if isinstance(low, Expression) or isinstance(high, Expression):
            if isinstance(low, Expression):
                self.limit(channels, values - low, knots=knots, scale=scale, path=path, low=0)
            else:
                self.limit(channels, values, knots=knots, scale=scale, path=path, low=low)
            if isinstance(high, Expression):
                self.limit(channels, values - high, knots=knots, scale=scale, path=path, high=0)
            else:
                self.limit(channels, values, knots=knots, scale=scale, path=path, high=high)
            return
        low, high, scale = (np.broadcast_to(np.asarray(a, float), values.shape) for a in (low, high, scale))
        low = np.where(np.isnan(low), -np.inf, low)
        high = np.where(np.isnan(high), np.inf, high)
        if np.isfinite([low, high]).any():
            self.limits.append(
                Inequality(list(channels), knots, path, values, low, high, scale, rarely_binds, physical, waivable)
            )

    def exclude(self, one: Expression, other: Expression) -> None:
        """Of two variables from zero up, only one may be above zero at a time."""
        assert one.places is not None
        assert other.places is not None
        self.exclusions.append(np.array([one.places.ravel(), other.places.ravel()]))

    def pay(self, name: str, amounts: Expression) -> None:
        """Add the sum of the amounts to the cost of that name."""
        self.costs[name] = self.costs.get(name, 0) + casadi.sum1(amounts.cells)

    def add_to_total(self, name: str, amounts: Expression) -> None:
        """Add the sum of the amounts to a named total that is no part of the objective."""
        self.totals[name] = self.totals.get(name, 0) + casadi.sum1(amounts.cells)

    def penalise(self, amounts: Expression) -> None:
        """Weigh these amounts as costs, although nobody pays them."""
        self.penalties.append(casadi.sum1(amounts.cells))

    def prefer_small(self, values: Expression) -> None:
        """Break ties between plans of equal cost. A value of 1 weighs as 1 % of the dearest variable's usual cost."""
        self.preferences.append(casadi.sumsqr(values.cells))

    @property
    def symbols(self) -> Any:
        """Every variable as the solver sees it, in one column."""
        return casadi.vertcat(*(variable.symbol for variable in self.variables.values()))

    @property
    def residuals(self) -> Any:
        """Every equation, as one column that must be zero."""
        return casadi.vertcat(casadi.MX(0, 1), *(equation.cells for equation in self.equations))

    @property
    def cost(self) -> Any:
        """The sum of the named costs."""
        return sum(self.costs.values(), casadi.MX(0))

    def point(self, x: Floats) -> dict[str, Floats]:
        """Every variable by name and in its own unit, where the solver's variables are `x`."""
        return {name: x[v.places] * v.scale for name, v in self.variables.items()}

    def scaled(self, point: Mapping[str, Floats]) -> Floats:
        """The solver's variables at a point. Those that it does not name are at their start."""
        return np.concatenate([(point.get(name, v.start) / v.scale).ravel() for name, v in self.variables.items()])

    def values(self, x: Floats, *tables: Expression) -> list[Floats]:
        """The tables where the solver's variables are `x`."""
        if not tables:
            return []
        results = casadi.Function("values", [self.symbols], [table.cells for table in tables]).call([x])
        return [result.full().reshape(table.shape) for result, table in zip(results, tables, strict=True)]

    def flat(self, attribute: str) -> Floats:
        """One of the variables' arrays, in the order of `symbols`."""
        return np.concatenate([getattr(variable, attribute).ravel() for variable in self.variables.values()])


def column(elements: Sequence[Any], key: str, default: float = np.nan) -> Floats:
    """One attribute of every element, shaped to broadcast along the knots."""
    return arrays.field(elements, key, default).reshape(-1, 1)


def channels(kind: str, elements: Sequence[Any], quantity: str) -> list[str]:
    """The name `kind/element/quantity` for each element, as the plant has it."""
    return [f"{kind}/{element.name}/{quantity}" for element in elements]

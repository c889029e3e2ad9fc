"""Translating a programme into its factorable form. Nothing here knows an equation of gas or power."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import casadi
import numpy as np
from scipy import sparse

from dispatch.conic.graph import Instruction, UntranslatableError, instructions_of
from dispatch.conic.lifted import Affine, Definition, Lifted, Power, Product, Quotient, SignedSquare
from dispatch.model.core.program import Program
from dispatch.model.core.rows import Rows
from hcng_base.arrays import Flags, Floats

Row = tuple[dict[int, float], float, float]
_TRACE = 1e-4  # of a row's largest weight


def lift(program: Program, *, waive: bool = False) -> Lifted:
    """The laws, limits and costs, without what only breaks ties. With `waive`, also without the waivable limits.

    Mole fractions are kept between 0 and 1: the programme gives them more room only for Ipopt's steps.
    """
    rows = Rows(program)
    scale = program.flat("scale")
    fractions = program.flat("fraction") > 0
    low, high = program.flat("low"), program.flat("high")
    low[fractions] = low[fractions].clip(min=0)
    high[fractions] = high[fractions].clip(max=1)
    kept = np.isfinite(rows.edges).any(axis=0) & ~(rows.waivable & waive)
    plain = kept & (rows.places >= 0)
    general = np.flatnonzero(kept & (rows.places < 0))
    rows.narrow(low, high, plain)
    lifter = _Lifter(low / scale, high / scale, fractions)
    limited = rows.cells[general.tolist(), 0] if len(general) else casadi.MX(0, 1)
    instructions, outputs = instructions_of(program.symbols, casadi.vertcat(program.cost, limited, program.residuals))
    forms: dict[int, Affine] = {}
    for index, instruction in instructions.items():
        forms[index] = lifter.apply(instruction, [forms[operand] for operand in instruction.operands])
    cost, *constrained = (forms[output] for output in outputs)
    for form, (below, above) in zip(constrained, rows.edges.T[general], strict=False):
        lifter.require(form, -below, above)
    equations = constrained[len(general) :]
    pipe_laws = [lifter.require(form) for form in equations if not lifter.from_flows.isdisjoint(form.terms)]
    for form in equations:
        lifter.require(form)
    lifter.multiply_balances([form for form in equations if lifter.from_flows.isdisjoint(form.terms)])
    return lifter.result(scale, cost, pipe_laws)


def matrix_of(rows: Sequence[Row], width: int) -> tuple[sparse.csr_array, Floats, Floats]:
    """The rows as a sparse matrix, with their lower and upper bounds."""
    weights = np.array([weight for terms, _, _ in rows for weight in terms.values()], float)
    columns = np.array([column for terms, _, _ in rows for column in terms], int)
    firsts = np.cumsum([0, *(len(terms) for terms, _, _ in rows)])
    low, high = np.array([row[1:] for row in rows], float).reshape(-1, 2).T
    return sparse.csr_array((weights, columns, firsts), (len(rows), width)), low, high


class _Lifter:
    """Arithmetic on affine forms. What is not affine becomes a new column of order one, and is never made twice."""

    def __init__(self, low: Floats, high: Floats, fractions: Flags) -> None:
        self.low = low
        self.high = high
        self.fractions = set(np.flatnonzero(fractions).tolist())
        self.definitions: dict[int, Definition] = {}
        self.rows: list[Row] = []
        self.from_flows: set[int] = set()  # signed squares, and their products
        self._columns: dict[object, int] = {}
        self._row_numbers: dict[Hashable, int] = {}

    def apply(self, instruction: Instruction, operands: list[Affine]) -> Affine:
        match instruction.operation, operands:
            case "const", []:
                return Affine({}, instruction.number)
            case "input", []:
                place = int(instruction.number)
                return Affine({}, self.low[place]) if self.low[place] == self.high[place] else Affine({place: 1.0})
            case "add" | "sub", [a, b]:
                return a.plus(b, 1 if instruction.operation == "add" else -1)
            case "neg" | "twice", [a]:
                return a.times(2 if instruction.operation == "twice" else -1)
            case "mul", [a, b]:
                return self._multiply(a, b)
            case "div", [a, b]:
                return self._divide(a, b)
            case "power", [a]:
                return self._power(a, instruction.number)
            case "signed square", [a]:
                return self._signed_square(a, instruction.number)
        raise UntranslatableError(f"the operation {instruction.operation!r}")

    def require(self, form: Affine, low: float = 0.0, high: float = 0.0) -> int:
        key = (_key(form), low, high)
        if key not in self._row_numbers:
            self._row_numbers[key] = len(self.rows)
            self.rows.append((form.terms, low - form.constant, high - form.constant))
        return self._row_numbers[key]

    def multiply_balances(self, equations: list[Affine]) -> None:
        """Multiply an equation by a mole fraction wherever at least half of the products exist already.

        These rows follow from the others, but not once products are relaxed. A balance of moles times the HVF is a
        balance of hydrogen, without which a relaxation would sell hydrogen as natural gas. This is the reduced
        reformulation-linearisation technique of Liberti and Pantelides (2006).
        """
        partners = defaultdict(set)
        rows_with = defaultdict(list)
        mixed = set(self.fractions)
        for column, atom in self.definitions.items():
            if isinstance(atom, Product) and atom.first in self.fractions:
                partners[atom.first].add(atom.second)
                mixed.add(column)
        balances = [form for form in equations if form.terms and mixed.isdisjoint(form.terms)]
        leading = [[c for c, w in form.terms.items() if abs(w) > _TRACE * _size(form)] for form in balances]
        for row, columns in enumerate(leading):
            for column in columns:
                rows_with[column].append(row)
        for fraction, known in partners.items():
            done: set[int] = set()
            while True:
                counts = Counter(row for column in known for row in rows_with[column] if row not in done)
                if not (ready := sorted(row for row, count in counts.items() if 2 * count >= len(leading[row]))):
                    break
                for row in ready:
                    self.require(self._multiply(Affine({fraction: 1.0}), balances[row]))
                    known.update(leading[row])
                done.update(ready)

    def result(self, scale: Floats, cost: Affine, pipe_laws: list[int]) -> Lifted:
        width = len(scale) + len(self.definitions)
        endless = np.full(len(self.definitions), np.inf)
        return Lifted(
            scale,
            self.definitions,
            np.isin(np.arange(width), list(self.fractions)),
            np.append(self.low, -endless),
            np.append(self.high, endless),
            *matrix_of(self.rows, width),
            pipe_laws=np.array(pipe_laws, int),
            cost=matrix_of([(cost.terms, 0, 0)], width)[0].toarray()[0],
            constant=cost.constant,
        )

    def _define(self, definition: Definition, key: Hashable = None) -> int:
        column = self._columns.setdefault(key or definition, len(self.low) + len(self.definitions))
        self.definitions.setdefault(column, definition)
        return column

    def _as_column(self, form: Affine) -> tuple[int, float]:
        """A column, and the positive factor that makes it the form."""
        size = _size(form)
        unit = form.times(1 / size)
        if not form.constant and list(form.terms.values()) == [size]:
            return next(iter(form.terms)), size
        column = self._define(unit, _key(unit))
        self.require(unit.plus(Affine({column: -1.0})))
        return column, size

    def _product(self, *factors: int) -> int:
        first, second = sorted(factors, key=lambda column: (column not in self.fractions, column))
        column = self._define(Power(first, 2.0) if first == second else Product(first, second))
        if not self.from_flows.isdisjoint(factors):
            self.from_flows.add(column)
        return column

    def _of_fractions(self, form: Affine) -> bool:
        return self.fractions.issuperset(form.terms)

    def _multiply(self, a: Affine, b: Affine) -> Affine:
        """Products with a blend's property are multiplied out, so that all of them share fraction × variable."""
        if self._of_fractions(a) or self._of_fractions(b) or len(a.terms | b.terms) == 1:
            total = a.times(b.constant).plus(Affine(b.terms), a.constant)
            for x, weight in a.terms.items():
                total = total.plus(Affine({self._product(x, y): other for y, other in b.terms.items()}), weight)
            return total
        x, x_size = self._as_column(a)
        y, y_size = self._as_column(b)
        return Affine({self._product(x, y): x_size * y_size})

    def _divide(self, a: Affine, b: Affine) -> Affine:
        if not b.terms:
            return a.times(1 / b.constant)
        if not _size(a):
            return a
        above = a.times(1 / _size(a))
        below = b.times(1 / _size(b))
        quotient = Affine({self._define(Quotient(above, below), (_key(above), "/", _key(below))): 1.0})
        self.require(self._multiply(quotient, below).plus(above, -1))
        return quotient.times(_size(a) / _size(b))

    def _power(self, a: Affine, exponent: float) -> Affine:
        if not a.terms or not exponent:
            return Affine({}, a.constant**exponent)
        if exponent % 1:
            column, size = self._as_column(a)
            return Affine({self._define(Power(column, exponent)): size**exponent})
        if exponent < 0:
            return self._divide(Affine({}, 1.0), self._power(a, -exponent))
        if exponent == 1:
            return a
        half = self._power(a, exponent // 2)
        return self._multiply(self._multiply(half, half), self._power(a, exponent % 2))

    def _signed_square(self, a: Affine, rounding: float) -> Affine:
        if not a.terms:
            return Affine({}, a.constant * np.hypot(a.constant, rounding))
        base, factor = self._as_column(a)
        column = self._define(SignedSquare(base, rounding / factor))
        self.from_flows.add(column)
        return Affine({column: factor**2})


def _size(form: Affine) -> float:
    """How large the form may be, where its columns are of order one."""
    return max(sum(map(abs, form.terms.values())), abs(form.constant))


def _key(form: Affine) -> Hashable:
    return frozenset((c, f"{weight:.12g}") for c, weight in form.terms.items()), f"{form.constant + 0.0:.12g}"

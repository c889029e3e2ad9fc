"""Tables of expressions give what numpy gives."""

import operator

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from dispatch.model.core.algebra import Expression, magnitude, positive_part, stack

SHAPES = st.tuples(st.integers(0, 4), st.integers(1, 4))


def arrays(shape=SHAPES):
    return hnp.arrays(float, shape, elements=st.floats(0.1, 10), fill=st.nothing())


def assert_equals(table, expected):
    assert table.shape == expected.shape
    np.testing.assert_allclose(casadi.evalf(table.cells).full().ravel(), expected.ravel(), atol=1e-12)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@given(a=arrays(), data=st.data())
def test_arithmetic_broadcasts(operation, a, data):
    b = data.draw(arrays(st.sampled_from([a.shape, (len(a), 1), (1, a.shape[1]), a.shape[1:], (1, 1)])))
    assert_equals(operation(Expression.of(a), b), operation(a, b))
    assert_equals(operation(b, Expression.of(a)), operation(b, a))
    assert_equals(operation(Expression.of(b), Expression.of(a)), operation(b, a))
    assert_equals(operation(2.5, -(Expression.of(a) ** 2)), operation(2.5, -(a**2)))


@given(a=arrays(), data=st.data())
def test_indexing_and_stacking(a, data):
    columns = data.draw(st.lists(st.integers(0, a.shape[1] - 1), max_size=5))
    for key in (data.draw(st.slices(len(a))), (slice(None), columns), a[:, 0] > 1):
        assert_equals(Expression.of(a)[key], a[key])
    for axis in (0, 1):
        assert_equals(stack([Expression.of(a), 2 * a], axis), np.concatenate([a, 2 * a], axis))


@given(a=arrays(), data=st.data())
def test_sums_of_rows(a, data):
    matrix, rows = data.draw(arrays((3, len(a)))), data.draw(hnp.arrays(int, len(a), elements=st.integers(-1, 2)))
    gathered = np.zeros((4, a.shape[1]))
    np.add.at(gathered, rows, a)
    assert_equals(Expression.of(a).combine(matrix), matrix @ a)
    assert_equals(Expression.of(a).at(rows, 3), gathered[:3])
    assert_equals(Expression.of(a).total(), a.sum(axis=0, keepdims=True))


@given(a=arrays())
def test_rounded_corners(a):
    signed = Expression.of(a - 5)
    assert_equals(magnitude(signed, 0.1), np.hypot(a - 5, 0.1))
    assert_equals(positive_part(signed, 0.1) - positive_part(-signed, 0.1), a - 5)

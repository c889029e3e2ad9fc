"""The array types used in every layer, and a few ways to build them."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
# A structured array with a record per element. Compiled kernels read its fields as attributes.
Records = Any


def _finite_array(value: Any) -> Floats:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("expected a rectangular table of numbers") from None
    if not np.isfinite(array).all():
        raise ValueError("expected finite numbers")
    return array


# An array in a pydantic model, stored as nested lists.
Stored = Annotated[Floats, PlainValidator(_finite_array), PlainSerializer(lambda array: array.tolist())]


def records(count: int, floats: str, ints: str = "") -> Records:
    """A zeroed record per element, with the fields named in two space-separated lists."""
    return np.zeros(count, [(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()])


def field(elements: Any, name: str, default: float = np.nan) -> Floats:
    """One attribute of every element, with `default` where it was left out."""
    values = (getattr(element, name) for element in elements)
    return np.array([default if value is None else value for value in values], float)


def widened(values: Floats, width: int) -> Floats:
    """A copy with `width` columns, of which those that were added are NaN."""
    wide = np.full((*values.shape[:-1], width), np.nan)
    wide[..., : values.shape[-1]] = values
    return wide


def joiner(parts: Sequence[Floats]) -> Callable[[], Floats]:
    """A function that gives the vectors' present values end to end, in a new array.

    Joining their bytes takes a quarter of the time of `numpy.concatenate`, but needs each to lie in one piece.
    """
    if not all(part.flags.c_contiguous and part.dtype == np.float64 for part in parts):
        return lambda: np.concatenate(parts, dtype=float)
    views = [part.data for part in parts]
    return lambda: np.frombuffer(bytearray().join(views))

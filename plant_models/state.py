"""The plant's state: all that the next step starts from, by name. docs/architecture.md lists the names."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError, suggest
from hcng_base.files import require_format

STATE_FORMAT = 2  # format 1 was a list of arrays without names: see `state_format_1`
_ABOUT = "about"


class GasState(NamedTuple):
    """Where a run starts. Compositions are mole fractions: a row per node, and per equal part of each pipe."""

    pressure_bar: Floats
    node_mix: Floats
    pipe_mix: Iterable[Floats]


@dataclass(frozen=True, eq=False)
class PlantState:
    """A copy of the plant between two steps. A plant that is restored from it goes on with the same bits.

    `arrays` are named `kind/quantity`. Those in `elements` have a row for each of the elements named there, and are
    read as `state["station/electrolyser/store_kg"]`. The others follow the gas network's mesh, or, if their names
    begin with `solver/`, only spare the solvers from starting afresh.
    """

    case_fingerprint: str
    arrays: Mapping[str, np.ndarray]
    elements: Mapping[str, Sequence[str]]

    @property
    def format(self) -> int:
        """Of the names and meanings of its arrays."""
        return STATE_FORMAT

    def __getitem__(self, name: str) -> Any:
        """One element's value, by `kind/element/quantity`: a number, or an array for a composition."""
        kind, _, rest = name.partition("/")
        element, _, quantity = rest.rpartition("/")
        elements = self.elements.get(f"{kind}/{quantity}", ())
        if element not in elements:
            raise InputError(f"the state holds nothing named {name!r}; {suggest(name, self.names)}")
        return self.arrays[f"{kind}/{quantity}"][elements.index(element)]

    @property
    def names(self) -> list[str]:
        """All that can be read by element."""
        return [key.replace("/", f"/{element}/", 1) for key, elements in self.elements.items() for element in elements]

    @property
    def gas(self) -> GasState:
        """Pressures and compositions, in the form that a plan starts from. A pipe's cells run from its `from` end."""
        ends = np.cumsum(self.arrays["pipe/cell_count"] + 1)
        rows = np.split(self.arrays["cell/mole_fractions"], ends)[:-1]
        pipe_mix = [cells[:-1] for cells in rows]  # a pipe's last row stands for its far face, which holds no gas
        return GasState(self.arrays["node/pressure_pa"] / 1e5, self.arrays["node/mole_fractions"], pipe_mix)

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """As `numpy.savez` stores it, without pickle."""
        about = {"format": self.format, "case_fingerprint": self.case_fingerprint, "elements": self.elements}
        arrays = {_ABOUT: np.array(json.dumps(about).encode()), **self.arrays}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, np.ndarray], prefix: str = "") -> "PlantState":
        """The reverse of `to_arrays`. Entries whose names lack the prefix are passed over."""
        arrays = {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
        try:
            about = json.loads(arrays.pop(_ABOUT).item())
            state, version = cls(about["case_fingerprint"], arrays, about["elements"]), about["format"]
        except (KeyError, TypeError, ValueError):
            raise InputError("the arrays are not a plant's state; give what `to_arrays` or `snapshot` made") from None
        require_format("the plant's state", version, STATE_FORMAT)
        return state

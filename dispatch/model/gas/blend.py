"""A blend of the supplied gases as the planner sees it."""

from typing import Any

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import Day
from hcng_base.arrays import Floats
from plant_models.gas.compressibility import z_line, z_table
from plant_models.gas.mesh import held_pressures_bar
from plant_models.gas.properties import H2, PA_PER_BAR, carried_gas, gas_names, supplied_gases

_NATURAL = 1  # the main natural gas is whatever the others leave, so it has no variable


class Gases:
    """The constants of the supplied gases, and a smooth fit of the plant's table of Z."""

    def __init__(self, day: Day) -> None:
        gas = carried_gas(day.case)
        self.constants = supplied_gases(gas)
        self.natural = self.constants[_NATURAL]
        self.tracked = [g for g in range(len(self.constants)) if g != _NATURAL]
        self.usual_bar = max(held_pressures_bar(gas))
        pressure_bar, hvf = (
            a.ravel() for a in np.meshgrid(np.linspace(0.5, 1.4, 7) * self.usual_bar, np.linspace(0, 0.5, 6))
        )
        z = _plant_z(day, np.append(pressure_bar, self.usual_bar), np.append(hvf, 0))
        self._usual_z = z[-1]
        self._thin_z = 1.0 if gas.compressibility == "gerg2008" else gas.compressibility
        self._fit = None
        self.z_per_bar: dict[int, float] = {}  # how far each additive moves Z, for a unit of its fraction
        if day.settings.real_gas and not day.settings.constant_z and not gas.has_constant_z:
            terms = np.array(_z_terms(pressure_bar / self.usual_bar, hvf)).T
            self._fit = np.linalg.lstsq(terms, z[:-1] - self._thin_z)[0]
            for g in map(gas_names(gas).index, gas.additives):
                alone = _plant_z(day, np.array([self.usual_bar]), np.zeros(1), g)
                self.z_per_bar[g] = (alone[0] - self._usual_z) / self.usual_bar

    def z(self, pressure_bar: Expression, hvf: Expression) -> Any:
        """Z = Z₀ + c₁ p + c₂ p² + c₃ p x + c₄ p x², for an HVF x and p over the usual pressure; or else a constant."""
        if self._fit is None:
            return self._usual_z
        return self._thin_z + sum(
            c * term for c, term in zip(self._fit, _z_terms(pressure_bar / self.usual_bar, hvf), strict=True)
        )


def _z_terms(pressure: Any, hvf: Any) -> list[Any]:
    return [pressure, pressure**2, pressure * hvf, pressure * hvf**2]


def _plant_z(day: Day, pressure_bar: Floats, hvf: Floats, carrier: int = _NATURAL) -> Floats:
    table = z_table(day.case.gas if carrier == _NATURAL else carried_gas(day.case))
    mixes = np.zeros((len(hvf), len(table) + 1))
    mixes[:, H2] = hvf
    mixes[:, carrier] = 1 - hvf
    return np.array([np.dot(z_line(table, p, mixes, row), [1, p]) for row, p in enumerate(pressure_bar * PA_PER_BAR)])


class Blend:
    """The mole fractions of the tracked gases, hydrogen first, each a table."""

    def __init__(self, gases: Gases, fractions: list[Expression]) -> None:
        self.gases = gases
        self.fractions = fractions

    def __getitem__(self, key: Any) -> "Blend":
        return Blend(self.gases, [fraction[key] for fraction in self.fractions])

    @property
    def hvf(self) -> Expression:
        """The hydrogen volume fraction, which is taken to be its mole fraction."""
        return self.fractions[0]

    def mean(self, key: str) -> Expression:
        """Σ x_g value_g, for a property of the gases that mixes by mole fraction x: Liu's (4n) and (4q)."""
        values = self.gases.constants[key]
        excess = [x * (values[g] - values[_NATURAL]) for g, x in zip(self.gases.tracked, self.fractions, strict=True)]
        return sum(excess[1:], excess[0] + values[_NATURAL])

    def z(self, pressure_bar: Expression) -> Any:
        """The compressibility factor: the fit in pressure and HVF, plus a linear term for each dosed gas."""
        dosed = (self.whole[g] * pressure_bar * slope for g, slope in self.gases.z_per_bar.items())
        return sum(dosed, self.gases.z(pressure_bar, self.hvf))

    @property
    def whole(self) -> list[Expression]:
        """Every entry of the plant's composition vector."""
        return [self.fractions[0], 1 - sum(self.fractions[1:], self.fractions[0]), *self.fractions[1:]]

    def after(self, earlier: "Blend") -> "Blend":
        """This blend's knots, following those of an earlier one."""
        return Blend(self.gases, [stack(pair, axis=1) for pair in zip(earlier.fractions, self.fractions, strict=True)])

"""The compression factor Z, tabulated from GERG-2008 over pressure and hydrogen fraction."""

from collections import Counter
from functools import cache

import numpy as np
import pyaga8

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from plant_models.compiled import inner
from plant_models.gas.properties import H2, PA_PER_BAR, composition_of
from scenarios.schema.gas import Gas

_PRESSURE_STEP_PA = 5e5
_PRESSURES, _FRACTIONS = 57, 41  # up to 280 bar, in steps of 2.5 % hydrogen
_DOSE, _LEAST_Z = 0.03, 0.2
_GERG_NAMES = {"n_hexane": "hexane", "neopentane": "isopentane"}


def z_table(gas: Gas) -> Floats:
    """Z of each natural gas (first axis) at each pressure (second) when blended with each share of hydrogen (third)."""
    carriers = [gas, *gas.gases]
    if gas.has_constant_z:
        return np.full((len(carriers), 2, 2), gas.compressibility)
    tables = [_natural_table(gas, composition_of(gas))]
    for other in gas.gases:
        tables.append((_additive_table if other.name in gas.additives else _natural_table)(gas, composition_of(other)))
    return _along_line(np.array(tables), gas) if gas.compressibility_per_bar else np.array(tables)


def _along_line(tables: Floats, gas: Gas) -> Floats:
    """Without hydrogen, Z is the case's line over pressure. Its departure from GERG-2008 fades as hydrogen is added."""
    pressure_bar = np.arange(_PRESSURES)[:, None] * _PRESSURE_STEP_PA / PA_PER_BAR
    line = float(gas.compressibility) + gas.compressibility_per_bar * pressure_bar
    return np.maximum(tables + (line - tables[:, :, :1]) * np.linspace(1, 0, _FRACTIONS), _LEAST_Z)


def _natural_table(gas: Gas, composition: dict[str, float]) -> Floats:
    return _gerg_table(tuple(composition.items()), gas.temperature_k)


def _additive_table(gas: Gas, composition: dict[str, float]) -> Floats:
    """Pure LPG is a liquid in most pipelines. An additive gets the Z that, mixed linearly, suits a small dose."""
    natural = composition_of(gas)
    dosed = {
        name: (1 - _DOSE) * natural.get(name, 0) + _DOSE * composition.get(name, 0) for name in natural | composition
    }
    plain = _natural_table(gas, natural)
    return np.maximum(plain + (_natural_table(gas, dosed) - plain) / _DOSE, _LEAST_Z)


@cache
def _gerg_table(carrier: tuple[tuple[str, float], ...], temperature_k: float) -> Floats:
    table = np.ones((_PRESSURES, _FRACTIONS))
    for column, hvf in enumerate(np.linspace(0, 1, _FRACTIONS)):
        fractions: Counter[str] = Counter()
        for name, x in carrier:
            fractions[_GERG_NAMES.get(name, name)] += x * (1 - hvf)
        blend, state = pyaga8.Composition(), pyaga8.Gerg2008()
        for name, x in (fractions | Counter(hydrogen=hvf)).items():
            setattr(blend, name, x)
        state.set_composition(blend)
        state.temperature = temperature_k
        for row in range(1, _PRESSURES):
            state.pressure = row * _PRESSURE_STEP_PA / 1e3
            try:
                state.calc_density(0)
            except (RuntimeError, ValueError):
                raise InputError(
                    f"gas: GERG-2008 finds no gas phase for {dict(carrier)} at {temperature_k:g} K and "
                    f"{state.pressure / 100:g} bar; set gas.compressibility to a constant"
                ) from None
            state.calc_properties()
            table[row, column] = state.z
    return table


@inner
def z_line(table: Floats, p_pa: float, mixes: Floats, row: int) -> tuple[float, float]:
    """Z = intercept + slope p near this pressure, for the blend `mixes[row]`. Natural gases mix linearly in Z."""
    i = min(int(p_pa / _PRESSURE_STEP_PA), table.shape[1] - 2)
    place = mixes[row, H2] * (table.shape[2] - 1)
    j = min(int(place), table.shape[2] - 2)
    beyond = place - j
    low = high = total = 0.0
    for g in range(table.shape[0]):
        share = mixes[row, g + 1] + 1e-12  # so that pure hydrogen has a carrier too
        low += share * (table[g, i, j] + beyond * (table[g, i, j + 1] - table[g, i, j]))
        high += share * (table[g, i + 1, j] + beyond * (table[g, i + 1, j + 1] - table[g, i + 1, j]))
        total += share
    rise = (high - low) / total
    return low / total - rise * i, rise / _PRESSURE_STEP_PA

"""Molar mass, heating value and quality indices of the supplied gases and their blends (ISO 6976:2016).

Volumes and heating values are gross, at 15 °C and 1.01325 bar. A gas given without a composition is taken as ideal at
those conditions.
"""

from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import nnls

from hcng_base.arrays import Floats, Records, records
from plant_models.compiled import inner
from scenarios.schema.case import Case
from scenarios.schema.components import (
    COMPONENTS,
    HYDROGEN,
    HYDROGEN_MJ_KG,
    NATURAL_GAS,
    SYNTHETIC_METHANE,
    VISCOSITIES,
)
from scenarios.schema.gas import ADDITIVES, Gas, GasQuality, NamedGas

R_J_MOL_K = 8.314462618
PA_PER_BAR = 1e5
GRAVITY_M_S2 = 9.80665
H2 = 0  # hydrogen's place in every composition vector
H2_KG_MOL = COMPONENTS[HYDROGEN].molar_mass_g_mol / 1e3
H2_MJ_KG = HYDROGEN_MJ_KG
CH4_KG_MOL = COMPONENTS["methane"].molar_mass_g_mol / 1e3
CH4_MJ_KG = COMPONENTS["methane"].hhv_15c_kj_mol / COMPONENTS["methane"].molar_mass_g_mol
CO2_KG_MOL = COMPONENTS["carbon_dioxide"].molar_mass_g_mol / 1e3
IDEAL_MOL_M3 = 101325 / (R_J_MOL_K * 288.15)
_PLAIN_AIR_KG_MOL = 28.96e-3
_REAL_AIR_KG_MOL = 28.96546e-3 / 0.999595  # molar mass over compression factor
HEAT_RATIO = 1.3
_LEAST_J_MOL = 1.0  # a millionth of methane's: keeps amounts per unit of energy finite in pure nitrogen
# Delbourg's weights in the combustion potential, for fractions in percent. Every other hydrocarbon has 60.
_FLAME = {HYDROGEN: 100.0, "methane": 30.0, "nitrogen": 0.0, "carbon_dioxide": 0.0, "water": 0.0}


def carried_gas(case: Case) -> Gas:
    """The case's gas table, with the dosers' gases and then the reactors' methane. They are ideal if the others are."""
    gas = case.gas
    added = [NamedGas(name=name, composition=ADDITIVES[name]) for name in gas.additives]
    methane = NamedGas(name=SYNTHETIC_METHANE, relative_density=CH4_KG_MOL / _PLAIN_AIR_KG_MOL, hhv_mj_kg=CH4_MJ_KG)
    if _is_real(gas):
        methane = NamedGas(name=SYNTHETIC_METHANE, composition={"methane": 1.0})
    return gas.model_copy(update={"gases": [*gas.gases, *added, *[methane] * bool(case.reactors)]})


def _is_real(gas: Gas) -> bool:
    return bool(gas.composition) or any(other.composition for other in gas.gases if other.name not in gas.additives)


def gas_names(gas: Gas) -> list[str]:
    """The entries of a composition vector."""
    return [HYDROGEN, NATURAL_GAS, *(other.name for other in gas.gases)]


def supplied_gases(gas: Gas) -> Records:
    """A record per entry of a composition vector. Every field mixes linearly by mole fraction."""
    rows = [_constants({HYDROGEN: 1.0}), *map(_quality_constants, [gas, *gas.gases])]
    real = _is_real(gas)
    table = records(len(rows), "kg_mol j_mol summation density co2_kg_mol flame root_mass thin_viscosity thickening")
    table["kg_mol"], table["j_mol"], table["summation"] = np.array(rows).T
    table["j_mol"] = np.maximum(table["j_mol"], _LEAST_J_MOL)
    table["summation"] *= real
    table["density"] = table["kg_mol"] / (_REAL_AIR_KG_MOL if real else _PLAIN_AIR_KG_MOL)
    table["co2_kg_mol"][1:] = [CO2_KG_MOL * _carbon_atoms(quality) for quality in [gas, *gas.gases]]
    table["flame"] = [_FLAME[HYDROGEN], *map(_flame, [gas, *gas.gases])]
    compositions = [{HYDROGEN: 1.0}, *map(composition_of, [gas, *gas.gases])]
    terms = [_viscosity_terms(fractions, gas.temperature_k) for fractions in compositions]
    table["root_mass"], table["thin_viscosity"] = np.array(terms).T
    table["thickening"] = table["root_mass"]
    if gas.viscosity_upa_s:  # it holds at every pressure
        table["thin_viscosity"][1] = 1e-6 * gas.viscosity_upa_s * table["root_mass"][1]
        table["thickening"][1] = 0.0
    return table


def _viscosity_terms(fractions: dict[str, float], temperature_k: float) -> tuple[float, float]:
    """Σ x √M, and Σ x √M μ with μ in Pa s: see `viscosity_pa_s`."""
    root_mass = thin_viscosity = 0.0
    for name, x in fractions.items():
        at_15c_upa_s, exponent = VISCOSITIES[name]
        weight = x * sqrt(COMPONENTS[name].molar_mass_g_mol)
        root_mass += weight
        thin_viscosity += weight * 1e-6 * at_15c_upa_s * (temperature_k / 288.15) ** exponent
    return root_mass, thin_viscosity


@inner
def viscosity_pa_s(root_mass: Any, thin_viscosity: Any, thickening: Any, density_kg_m3: Any) -> Any:
    """A blend's viscosity, from its means of those fields of `supplied_gases`. For numbers or expressions.

        μ = Σ x √M (μ_thin + μ_dense) / Σ x √M,     μ_dense = 0.0185 ρ + 0.00021 ρ² in µPa s

    The mixing rule is Herning and Zipperer's. μ_dense is fitted to CoolProp's methane, up to 250 bar.
    """
    dense_pa_s = (1.85e-8 + 2.1e-10 * density_kg_m3) * density_kg_m3
    return (thin_viscosity + thickening * dense_pa_s) / root_mass


def _flame(quality: GasQuality) -> float:
    """The combustion potential times the root of the relative density: the numerator of Zhao's (4)."""
    return sum(x * _FLAME.get(name, 60.0) for name, x in composition_of(quality).items())


def _carbon_atoms(quality: GasQuality) -> float:
    return sum(x * COMPONENTS[name].carbon_atoms for name, x in composition_of(quality).items())


def _quality_constants(quality: GasQuality) -> tuple[float, float, float]:
    if quality.composition:
        return _constants(composition_of(quality))
    kg_mol = quality.relative_density * _PLAIN_AIR_KG_MOL
    return kg_mol, quality.hhv_mj_kg * 1e6 * kg_mol, 0.0


def _constants(fractions: dict[str, float]) -> tuple[float, float, float]:
    parts = [(x, COMPONENTS[name]) for name, x in fractions.items()]
    return (
        sum(x * part.molar_mass_g_mol for x, part in parts) / 1e3,
        sum(x * part.hhv_15c_kj_mol for x, part in parts) * 1e3,
        sum(x * part.summation_15c for x, part in parts),
    )


def composition_of(quality: GasQuality) -> dict[str, float]:
    """The gas's own composition, or the methane, ethane and nitrogen mixture nearest in density and heating value."""
    if quality.composition:
        parts, fractions = list(quality.composition), np.array(list(quality.composition.values()))
    else:
        parts = ["methane", "ethane", "nitrogen"]
        pure = np.array([_constants({name: 1.0})[:2] for name in parts]) / _quality_constants(quality)[:2]
        weights = np.array([10.0, 1.0, 100.0])  # Z follows density more closely than heating value
        fractions = nnls(np.vstack([pure.T, np.ones(3)]) * weights[:, None], weights)[0]
    return dict(zip(parts, (fractions / fractions.sum()).tolist(), strict=True))


@inner
def quality_indices(gases: Records, mix: Floats) -> tuple[float, float, float]:
    """Gross calorific value in MJ/m³, relative density, and Wobbe index in MJ/m³, of a blend in mole fractions."""
    j_mol = summation = density = 0.0
    for g in range(len(gases)):
        j_mol += mix[g] * gases[g].j_mol
        summation += mix[g] * gases[g].summation
        density += mix[g] * gases[g].density
    z = 1 - summation**2
    gcv_mj_m3 = j_mol * IDEAL_MOL_M3 / z / 1e6
    return gcv_mj_m3, density / z, gcv_mj_m3 / sqrt(density / z)


@inner
def compression_work(ratio: Any) -> Any:
    """Isentropic work per mole over Z R T: (r^k - 1) / k, with k = (κ - 1) / κ and κ = 1.3."""
    k = (HEAT_RATIO - 1) / HEAT_RATIO
    return (ratio**k - 1) / k


@inner
def ratio_for_work(work: float) -> float:
    """The inverse of `compression_work`."""
    k = (HEAT_RATIO - 1) / HEAT_RATIO
    return (1 + k * work) ** (1 / k)

"""The pure components that a gas composition may name, with their constants from ISO 6976:2016."""

from typing import NamedTuple


class Component(NamedTuple):
    molar_mass_g_mol: float
    summation_0c: float  # the summation factor s in Z = 1 - (sum of x s)^2, at 0 °C and 1.01325 bar
    summation_15c: float
    hhv_15c_kj_mol: float  # gross heat of combustion
    hhv_25c_kj_mol: float
    carbon_atoms: int


COMPONENTS = {
    "methane": Component(16.04246, 0.04886, 0.04452, 891.51, 890.58, 1),
    "ethane": Component(30.06904, 0.0997, 0.0919, 1562.14, 1560.69, 2),
    "propane": Component(44.09562, 0.1465, 0.1344, 2221.10, 2219.17, 3),
    "n_butane": Component(58.1222, 0.2022, 0.1840, 2879.76, 2877.40, 4),
    "isobutane": Component(58.1222, 0.1885, 0.1722, 2870.58, 2868.20, 4),
    "n_pentane": Component(72.14878, 0.2586, 0.2361, 3538.60, 3535.77, 5),
    "isopentane": Component(72.14878, 0.2458, 0.2251, 3531.68, 3528.83, 5),
    "neopentane": Component(72.14878, 0.2245, 0.2040, 3517.44, 3514.61, 5),
    "n_hexane": Component(86.17536, 0.3319, 0.3001, 4198.24, 4194.95, 6),
    "hydrogen": Component(2.01588, -0.01, -0.01, 286.15, 285.83, 0),
    "nitrogen": Component(28.0134, 0.0214, 0.0170, 0.0, 0.0, 0),
    "carbon_dioxide": Component(44.0095, 0.0821, 0.0752, 0.0, 0.0, 1),
    "water": Component(18.01528, 0.3093, 0.2562, 44.431, 44.013, 0),
}

# Each component's viscosity as a thin gas at 15 °C in µPa s, and the power of the temperature with which it rises.
# From CoolProp 8.1, which has no neopentane: that takes isopentane's.
VISCOSITIES = {
    "methane": (10.737, 0.88),
    "ethane": (9.037, 0.94),
    "propane": (7.889, 0.97),
    "n_butane": (7.182, 0.99),
    "isobutane": (7.277, 0.96),
    "n_pentane": (6.548, 1.03),
    "isopentane": (6.731, 1.03),
    "neopentane": (6.731, 1.03),
    "n_hexane": (6.074, 1.01),
    "hydrogen": (8.692, 0.69),
    "nitrogen": (17.285, 0.78),
    "carbon_dioxide": (14.426, 0.96),
    "water": (9.395, 0.94),
}

# The gases whose shares the plant tracks.
NATURAL_GAS, HYDROGEN = "natural_gas", "hydrogen"
SYNTHETIC_METHANE = "synthetic_methane"  # only in a case whose stations make it
HYDROGEN_MJ_KG = COMPONENTS[HYDROGEN].hhv_15c_kj_mol / COMPONENTS[HYDROGEN].molar_mass_g_mol

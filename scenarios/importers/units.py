"""The units that network files declare. Each maps to (factor, offset): ours = factor * theirs + offset."""

from hcng_base.atmosphere import ATMOSPHERE_BAR

Units = dict[str, tuple[float, float]]

AIR_G_MOL = 28.96
NORMAL_L_MOL = 22.414
NORMAL_K = 273.15
NORMAL_PER_STANDARD = 273.15 / 288.15  # of an ideal gas; a real natural gas differs by 0.05 %

METRES: Units = {"m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (1e-2, 0), "mm": (1e-3, 0)}
BAR_ABSOLUTE: Units = {
    "bar": (1, 0),
    "bara": (1, 0),
    "barg": (1, ATMOSPHERE_BAR),
    "Pa": (1e-5, 0),
    "kPa": (1e-2, 0),
    "MPa": (10, 0),
}
BAR_DIFFERENCE: Units = {unit: (factor, 0) for unit, (factor, _) in BAR_ABSOLUTE.items()}
KELVIN: Units = {"K": (1, 0), "Celsius": (1, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
# Normal volumes are at 0 °C and standard ones at 15 °C, both at 1.01325 bar. GasLib's "m_cube" is normal.
NORMAL_M3_S: Units = {
    f"{prefix}{volume}_per_{time}": (size * normal / seconds, 0)
    for volume, normal in (("m_cube", 1), ("Nm3", 1), ("Sm3", NORMAL_PER_STANDARD))
    for prefix, size in (("", 1), ("1000", 1e3))
    for time, seconds in (("s", 1), ("hour", 3600), ("day", 86400))
}
KG_PER_NORMAL_M3: Units = {
    "kg_per_m_cube": (1, 0),
    "kg_per_Nm3": (1, 0),
    "kg_per_Sm3": (1 / NORMAL_PER_STANDARD, 0),
}
MJ_PER_NORMAL_M3: Units = {
    f"{energy}_per_{volume}": (mj / normal, 0)
    for energy, mj in (("MJ", 1), ("kWh", 3.6))
    for volume, normal in (("m_cube", 1), ("Nm3", 1), ("Sm3", NORMAL_PER_STANDARD))
}
G_PER_MOL: Units = {"kg_per_kmol": (1, 0), "g_per_mol": (1, 0), "kg_per_mol": (1e3, 0)}

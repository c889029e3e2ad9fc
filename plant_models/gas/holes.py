"""Gas that escapes through a hole into the air."""

from math import sqrt

from hcng_base.arrays import Records
from plant_models.compiled import inner
from plant_models.gas.properties import HEAT_RATIO

_DISCHARGE_COEFFICIENT = 0.62  # of a sharp-edged orifice
_CHOKING_RATIO = (2 / (HEAT_RATIO + 1)) ** (HEAT_RATIO / (HEAT_RATIO - 1))
_LEAST_GAUGE_PA = 1.0  # below this the flow is linear in the pressure, which keeps its slope finite


@inner
def hole_conductance(node: Records, rt_j_mol: float) -> float:
    """The flow in mol/s through the node's holes, for each Pa above the air's pressure. No air comes in.

        q = C A p √(2 κ / (κ - 1) (r^(2/κ) - r^((κ+1)/κ)) / (M Z R T)),    r = max(p_air / p, 0.546)

    This is isentropic flow through an orifice of area A, with κ = 1.3. It is choked where r is at its floor.
    """
    if node.p <= node.air_pa:
        return 0.0
    gauge_pa = max(node.p - node.air_pa, _LEAST_GAUGE_PA)
    p_pa = node.air_pa + gauge_pa
    ratio = max(node.air_pa / p_pa, _CHOKING_RATIO)
    expansion = 2 * HEAT_RATIO / (HEAT_RATIO - 1) * (ratio ** (2 / HEAT_RATIO) - ratio ** (1 + 1 / HEAT_RATIO))
    mol_s_m2 = p_pa * sqrt(expansion / (node.kg_mol * node.z * rt_j_mol))
    return _DISCHARGE_COEFFICIENT * node.hole_m2 * mol_s_m2 / gauge_pa

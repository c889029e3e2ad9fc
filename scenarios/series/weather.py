"""Power from weather.

Equations are those of Qiu et al., "Network Modeling and Operation Optimization of Electricity-HCNG-Integrated Energy
System". A missing value (NaN) stays missing.
"""

from math import cos, inf, pi, radians

import numpy as np
from numpy.typing import ArrayLike

from hcng_base.arrays import Floats


def pv_power_mw(
    irradiance_w_m2: ArrayLike,
    *,
    area_m2: float,
    panel_efficiency: float,
    mppt_efficiency: float = 1.0,
    incidence_deg: float = 0.0,
    rating_mw: float = inf,
) -> Floats:
    """Output of a PV array, from zero (sensors read below it at night) up to its rating.

    P = G cos(incidence) eta_mppt A eta_pv, Qiu (36). Leave the incidence at 0 for irradiance in the panels' plane.
    The cells' temperature is not modelled.
    """
    effective_m2 = max(cos(radians(incidence_deg)), 0) * mppt_efficiency * area_m2 * panel_efficiency
    return np.clip(np.asarray(irradiance_w_m2, dtype=float) * effective_m2 / 1e6, 0, rating_mw)


def wind_power_mw(
    speed_m_s: ArrayLike,
    *,
    rotor_radius_m: float,
    efficiency: float,
    turbine_rating_mw: float,
    turbines: int = 1,
    cut_in_m_s: float = 3.0,
    cut_out_m_s: float = 25.0,
    air_density_kg_m3: float = 1.225,
) -> Floats:
    """Output of equal turbines at a hub-height wind speed: none below cut-in or above cut-out, and at most the rating.

    P = N eta rho pi R^2 u^3 / 2, Qiu (34), where eta is the share of the wind's power that becomes electricity.
    Wakes are not modelled.
    """
    speed = np.asarray(speed_m_s, dtype=float)
    turbine_mw = 0.5e-6 * pi * efficiency * air_density_kg_m3 * rotor_radius_m**2 * speed**3
    stopped = (speed < cut_in_m_s) | (speed > cut_out_m_s)
    return np.where(stopped, 0.0, turbines * np.minimum(turbine_mw, turbine_rating_mw))

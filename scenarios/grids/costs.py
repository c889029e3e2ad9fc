"""Generators' cost curves, in the quadratic form that units have."""

import logging

import numpy as np
from numpy.polynomial import polynomial

from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
COST_COLUMNS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")


def quadratic_costs(curves: dict[str, tuple[Floats, Floats]], origin: str) -> dict[str, Floats]:
    """The nearest convex quadratic, constant term first, to each piecewise-linear (MW, cost per hour) curve."""
    fits: dict[str, Floats] = {}
    misfit: dict[str, float] = {}
    for name, (power_mw, cost_per_h) in curves.items():
        at_mw = np.linspace(power_mw[0], power_mw[-1], 101)
        wanted = np.interp(at_mw, power_mw, cost_per_h)
        fit = polynomial.polyfit(at_mw, wanted, 2).astype(float)
        fits[name] = fit if fit[2] > 1e-12 else np.append(polynomial.polyfit(at_mw, wanted, 1), 0.0)
        misfit[name] = np.abs(polynomial.polyval(at_mw, fits[name]) - wanted).max() / max(np.abs(wanted).max(), 1e-9)
    if misfit and misfit[worst := max(misfit, key=misfit.__getitem__)] > 1e-6:
        log.warning(
            "Warning: %s: piecewise-linear costs are replaced by quadratics, off by up to %.2g %% of full cost (%s)",
            *(origin, 100 * misfit[worst], worst),
        )
    return fits

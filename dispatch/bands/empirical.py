"""Sets built around past errors. Each takes one knot's errors, in sigmas, and gives the band's two edges in sigmas."""

from math import log, log1p

import numpy as np
from scipy import optimize, special

from hcng_base.arrays import Floats

_NARROWEST_KERNEL = 1e-3  # in sigmas: for errors that are all alike


def box_edges(errors: Floats, risk: float) -> tuple[float, float]:
    """The narrowest interval that leaves out at most half the risk's share of the errors on each side."""
    ordered = np.sort(errors)
    left_out = int(risk / 2 * len(errors))
    return float(ordered[left_out]), float(ordered[-1 - left_out])


def wasserstein_edges(errors: Floats, risk: float, radius: float) -> tuple[float, float]:
    """The box, widened evenly until no law within a type-1 Wasserstein radius of the errors leaves it too often.

    The cheapest way to put a share `risk` outside the band is to carry out the errors nearest its edges. The band is
    exact when that costs the radius: mean of (share carried × distance to the nearer edge) = radius.
    """
    low, high = box_edges(errors, risk)
    depth = np.sort(np.minimum(errors - low, high - errors))
    carried = np.clip(risk * len(errors) - np.arange(len(errors)), 0, 1) / len(errors)
    if radius == 0:
        return low, high
    # The cost is convex and piecewise linear in the widening: one line for each count of errors still outside.
    share = np.cumsum(carried[::-1])
    cost = np.cumsum((carried * depth)[::-1])
    widening = max(float(((radius - cost[share > 0]) / share[share > 0]).min()), 0.0)
    return low - widening, high + widening


def kl_edges(errors: Floats, risk: float, radius: float) -> tuple[float, float]:
    """Zhao's (37), (38) and (47): laws within a Kullback-Leibler divergence of a Gaussian kernel density estimate."""
    log_tail = _log_reference_risk(risk, radius) - log(2)
    width = kernel_width(errors)
    return -_upper_quantile(-errors, width, log_tail), _upper_quantile(errors, width, log_tail)


def kernel_width(errors: Floats) -> float:
    """The normal reference rule, 1.06 s N^(-1/5)."""
    return max(1.06 * float(errors.std()) * len(errors) ** -0.2, _NARROWEST_KERNEL)


def _log_reference_risk(risk: float, radius: float) -> float:
    """ln p, where an event of reference probability p has the probability `risk` under the worst law.

    That law scales the density by one factor on the event and another off it, so its divergence is that of two coins:
    ε ln(ε / p) + (1 - ε) ln((1 - ε) / (1 - p)) = radius. In logarithms, since p may be too small for a float.
    """

    def excess(log_p: float) -> float:
        return risk * (log(risk) - log_p) + (1 - risk) * (log1p(-risk) - log1p(-np.exp(log_p))) - radius

    if excess(log(risk)) >= 0:
        return log(risk)
    return float(optimize.brentq(excess, log(risk) - (radius + 1) / risk, log(risk)))


def _upper_quantile(errors: Floats, width: float, log_tail: float) -> float:
    def excess(edge: float) -> float:
        return float(special.logsumexp(special.log_ndtr((errors - edge) / width))) - log(len(errors)) - log_tail

    reach = width * np.sqrt(-2 * log_tail)  # a kernel's tail beyond this is smaller than the one sought
    return float(optimize.brentq(excess, errors.min() - width, errors.max() + reach, xtol=1e-8))


BALLS = {"kl": kl_edges, "wasserstein": wasserstein_edges}

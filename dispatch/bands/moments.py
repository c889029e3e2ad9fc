"""Sets known by their moments: each gives the band's half-width in standard deviations, in closed form.

They hold laws of the total error whose mean is within sqrt(γ1) σ of zero, and whose second moment is at most γ2 σ².
"""

from math import sqrt
from statistics import NormalDist


def unimodal_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """Gauss's inequality: the exact two-sided bound for laws that are unimodal about zero."""
    return 2 / 3 * sqrt(gamma2 / risk) if risk <= 1 / 3 else sqrt(3 * gamma2) * (1 - risk)


def one_sided_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """The bound on one tail of a unimodal law: Liu's (27b) with η = 1. As a band, it is Liu's M2."""
    gamma1 = min(gamma1, 0.75 * gamma2 * (1 - 1e-9))  # no unimodal law has a larger mean
    if 2.25 * gamma2 * risk < gamma1:
        return 2 / 3 * sqrt(gamma2 / risk)
    variance = 3 * gamma2 - 4 * gamma1
    mean = 2 * sqrt(gamma1)
    lean = (sqrt(risk * mean**2 + 3 * (1 - risk) * variance) - sqrt(risk) * mean) ** 2 / (9 * variance)
    return (sqrt(mean**2 + 3 * (1 / risk - 1) * variance) + 2 * mean) * (1 - risk - lean) / 3


def split_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """Liu's M^P: half the risk for each tail."""
    return one_sided_sigmas(risk / 2, gamma1, gamma2)


def bonferroni_sigmas(risk: float, gamma1: float, gamma2: float, limits: int) -> float:
    """Liu's M1, by (15): an equal share of the risk for each one-sided limit."""
    return one_sided_sigmas(risk / limits, gamma1, gamma2)


def gaussian_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """Liu's M3: the set holds N(0, σ²) alone."""
    return NormalDist().inv_cdf(1 - risk / 2)


def moment_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """Liu's M4: half the risk for each tail of a law of any shape.

    Cantelli's bound μ + sqrt((γ2 - μ²) (1 - p) / p) on a tail of probability p is largest at μ² = p γ2, if γ1 allows.
    """
    tail = risk / 2
    mean_squared = min(gamma1, tail * gamma2)
    return sqrt(mean_squared) + sqrt((gamma2 - mean_squared) * (1 - tail) / tail)

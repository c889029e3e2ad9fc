"""Darcy's friction factor f of a pipe, against the Reynolds number Re and the relative roughness ε / D."""

from math import log, log10

LAMINAR_RE = 2300.0  # laminar up to here
TURBULENT_RE = 3000.0  # turbulent from here on


def fully_rough_friction(diameter_mm: float, roughness_mm: float) -> float:
    """1 / √f = 2 log10(3.7 D / ε): what Colebrook's law tends to as Re grows."""
    return (2 * log10(3.7 * diameter_mm / roughness_mm)) ** -2


def friction_loss(reynolds: float, relative_roughness: float) -> tuple[float, float]:
    """f Re², to which the pressure drop is proportional, and its derivative by Re. Unlike f, it is finite at rest.

        f = 64 / Re                                            laminar (Hagen and Poiseuille)
        1 / √f = -2 log10(ε / (3.7 D) + 2.51 / (Re √f))        turbulent (Colebrook and White)

    Between the two, f Re² follows a straight line, so the drop rises with the flow and has no jump.
    """
    if reynolds <= LAMINAR_RE:
        return 64 * reynolds, 64.0
    turbulent = max(reynolds, TURBULENT_RE)
    rough = relative_roughness / 3.7
    smooth = 2.51 / turbulent
    root = -2 * log10(rough + 8 * smooth)  # 1 / √f
    bend = 0.0
    for _ in range(3):  # Newton's method, which is then within 1e-9
        inside = rough + smooth * root
        bend = 2 / log(10) * smooth / inside
        root -= (root + 2 * log10(inside)) / (1 + bend)
    loss = (turbulent / root) ** 2
    if reynolds >= TURBULENT_RE:
        return loss, 2 * loss / (reynolds * (1 + bend))
    slope = (loss - 64 * LAMINAR_RE) / (TURBULENT_RE - LAMINAR_RE)
    return 64 * LAMINAR_RE + slope * (reynolds - LAMINAR_RE), slope


def friction_at(reynolds: float, relative_roughness: float) -> float:
    """f, for a Reynolds number above zero."""
    return friction_loss(reynolds, relative_roughness)[0] / reynolds**2

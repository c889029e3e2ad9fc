"""The limits on the blend at each node: Zhao's (19) and (20), and the cap on hydrogen."""

from itertools import product

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.program import channels
from dispatch.model.gas.blend import Blend
from dispatch.model.gas.path import GasPath
from hcng_base.arrays import Floats
from plant_models.gas.properties import IDEAL_MOL_M3
from scenarios.schema.gas import CHANGE_WINDOW_S, INDICES, Gas


def _at_nodes(gas: Gas, key: str) -> Floats:
    return np.array(gas.limits(key), float)[:, None]


def _binding(day: Day, key: str, side: int) -> Floats:
    """A limit at each node. If all nodes share one blend, the tightest stands for the others, which would repeat it."""
    bounds = _at_nodes(day.case.gas, key)
    if day.settings.hvf_model == "nodal" or np.isnan(bounds).all():
        return bounds
    return np.where(np.arange(len(bounds))[:, None] == np.nanargmin(side * bounds), bounds, np.nan)


def limit_quality(network: GasPath) -> None:
    """HVF ≤ hvf_max, and index_min ≤ index ≤ index_max for each of `_indices`, at every node on one path."""
    gas = network.gas
    blend = network.node_blend
    network.limit(channels("node", gas.nodes, "hvf"), blend.hvf, high=_at_nodes(gas, "hvf_max"), scale=0.2)
    if not gas.plan_within_limits:
        return
    rarely = network.day.settings.hvf_model == "nodal" and not gas.manages_quality
    for index, values in _indices(blend).items():
        low_key, high_key = INDICES[index]
        low = _binding(network.day, low_key, side=-1)
        high = _binding(network.day, high_key, side=1)
        scale = 0.03 * np.nan_to_num(np.fmin(low, high), nan=1)
        network.limit(channels("node", gas.nodes, index), values, low=low, high=high, scale=scale, rarely_binds=rarely)


def _indices(blend: Blend) -> dict[str, Expression]:
    """The indices of gas quality, where a bar is a mean by mole fraction.

        Z = 1 - s̄²,   GCV = H̄ n / Z,   d = d̄ / Z,   Wobbe = GCV / √d,   combustion potential = f̄ / √d

    s is a gas's summation factor, H its heating value in MJ/mol, d its relative density and f its flame index. n is
    the moles in a m³ of ideal gas. This is as on the plant; Zhao's (15) to (18) weigh by volumes that they never
    normalise.
    """
    z = 1 - blend.mean("summation") ** 2
    gcv_mj_m3 = blend.mean("j_mol") * (IDEAL_MOL_M3 / 1e6) / z
    density = blend.mean("density") / z
    return {
        "gcv_mj_m3": gcv_mj_m3,
        "relative_density": density,
        "wobbe_mj_m3": gcv_mj_m3 / density**0.5,
        "combustion_potential": blend.mean("flame") / density**0.5,
    }


def limit_change(networks: list[GasPath]) -> None:
    """|x(t) - x(t - 1 h)| ≤ composition_change_max_per_h, for each gas's mole fraction x at each node.

    The error may cross the band in that hour, so each outermost path is compared with the other as well as itself.
    """
    nominal = networks[0]
    day = nominal.day
    most = _binding(day, "composition_change_max_per_h", side=1)
    if np.isnan(most).all() or not nominal.gas.plan_within_limits:
        return
    names = channels("node", nominal.gas.nodes, "composition_change_per_h")
    nodal = day.settings.hvf_model == "nodal"
    for now, before in product(networks[-2:], repeat=2):
        path = now.path.name if now is before else f"{now.path.name} after an hour {before.path.name}"
        pairs = list(zip(now.all_day("node_blend").whole, before.all_day("node_blend").whole, strict=True))
        if len(pairs) == 2:  # of two gases, one gains what the other loses
            pairs = pairs[:1]
        for (new, old), sign in product(pairs, (1, -1)):
            change = sign * (new[:, 1:] - _an_hour_before(day, old))
            nominal.program.limit(
                names, change, high=most, scale=np.fmax(most, 0.01), knots=day.knots[1:], path=path, rarely_binds=nodal
            )


def _an_hour_before(day: Day, values: Expression) -> Expression:
    """For each knot but the first. Before the day, a value is the one that the day starts with."""
    place = np.maximum(day.knots[1:] - CHANGE_WINDOW_S / day.period_s, 0)
    knots = place.astype(int)
    beyond = place % 1
    return values[:, knots] * (1 - beyond) + values[:, knots + 1] * beyond if beyond.any() else values[:, knots]

"""Friction that follows the Reynolds number, on the faces of the pipes that have it. The law is in `hcng_base`."""

from math import copysign, pi

from hcng_base.arrays import Records
from hcng_base.friction import LAMINAR_RE, friction_loss
from plant_models.compiled import inner
from plant_models.gas.mesh import Mesh
from plant_models.gas.properties import viscosity_pa_s

inner(friction_loss)


@inner
def set_reynolds(mesh: Mesh, pipe: Records) -> None:
    """Give each face its Re for a flow of 1 mol/s: Re = 4 M q / (π D μ), with the gas of the cells on both sides."""
    cells, gases = mesh.cells, mesh.gases
    for j in range(pipe.first, pipe.last + 1):
        root_mass = thin_viscosity = thickening = kg_mol = density_kg_m3 = 0.0
        for side in (max(j - 1, pipe.first), min(j, pipe.last - 1)):
            kg_mol += cells[side].kg_mol / 2
            density_kg_m3 += cells[side].kg_mol * cells[side].mol / pipe.cell_m3 / 2
            for g in range(len(gases)):
                root_mass += mesh.cell_mix[side, g] * gases[g].root_mass
                thin_viscosity += mesh.cell_mix[side, g] * gases[g].thin_viscosity
                thickening += mesh.cell_mix[side, g] * gases[g].thickening
        pa_s = viscosity_pa_s(root_mass, thin_viscosity, thickening, density_kg_m3)
        cells[j].reynolds_s_mol = 4 * kg_mol / (pi * pipe.diameter_m * pa_s)


@inner
def face_friction(face: Records, pipe: Records) -> tuple[float, float]:
    """The face's term drag q |q| f(Re) / f_rough in Pa², and the slope by q that Newton's method is to take.

    The law is steepest in the transition. A tangent from above it would overshoot into laminar flow, and come back for
    ever, so the slope is at least that of the chord to where laminar flow ends.
    """
    reynolds = face.reynolds_s_mol * abs(face.q)
    loss, slope = friction_loss(reynolds, pipe.relative_roughness)
    if reynolds > LAMINAR_RE + 1:
        slope = max(slope, (loss - 64 * LAMINAR_RE) / (reynolds - LAMINAR_RE))
    pa2 = face.drag / (pipe.rough_friction * face.reynolds_s_mol**2)
    return copysign(pa2 * loss, face.q), pa2 * slope * face.reynolds_s_mol

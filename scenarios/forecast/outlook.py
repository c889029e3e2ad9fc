"""What is known of a day's renewable output beforehand: the forecast, and how its errors behave."""

from functools import cache
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator
from scipy import special

from hcng_base.arrays import Floats, Stored, field
from scenarios.schema.base import within
from scenarios.schema.case import Case
from scenarios.schema.profile import sample

SIGMA_FLOOR = 0.05  # of a site's largest sigma: errors at dawn and dusk are not in proportion to the forecast


def interpolate(time_s: Floats, knots_s: Floats, rows: Floats) -> Floats:
    """Each row, linear between the knots, at the given times."""
    return np.array([np.interp(time_s, knots_s, row) for row in rows]).reshape(len(rows), len(time_s))


def floored(sigma_mw: Floats, producing: Floats) -> Floats:
    """Raise each row to its floor at, and next to, the knots where it is `producing` (above zero).

    The floor is `SIGMA_FLOOR` times the row's largest sigma.
    """
    padded = np.pad(producing > 0, ((0, 0), (1, 1)))
    near = padded[:, :-2] | padded[:, 1:-1] | padded[:, 2:]
    floor_mw = SIGMA_FLOOR * sigma_mw.max(axis=1, keepdims=True)
    return np.maximum(sigma_mw, np.where(near, floor_mw, 0.0))


def shared_out(total_mw: Floats, weight: Floats, room_mw: Floats) -> Floats:
    """Each column's total, shared among the rows in proportion to their weights, each up to its room."""
    part_mw = np.zeros_like(room_mw)
    for _ in room_mw:  # each pass fills at least one more row, or places all that is left
        share = weight * (part_mw < room_mw)
        left_mw = np.abs(total_mw) - part_mw.sum(axis=0)
        part_mw = np.minimum(part_mw + left_mw * share / np.maximum(share.sum(axis=0), 1e-30), room_mw)
    return np.sign(total_mw) * part_mw


class Outlook(BaseModel):
    """Forecast and error model. Tables have a row per site and a column per knot, which is a period's boundary.

        e_i(t) = clip(σ_i(t) T(z_i(t)), -f_i(t), P_i - f_i(t))

    e_i  the error of site i: its available output less its forecast, MW
    f_i  `forecast_mw`, and σ_i `sigma_mw`: both linear between the knots, MW
    P_i  `rating_mw`, so that the output stays between zero and the rating, MW
    z_i  a standard normal process, correlated in time and between sites (see `draw_gaussian`)
    T    maps it to Student's t with unit variance and `tail_dof` degrees of freedom (see `_to_student`)

    So the sites' errors have heavy tails, and are joined by a Gaussian copula.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    knots_s: Stored
    rating_mw: Stored
    forecast_mw: Stored
    sigma_mw: Stored
    site_correlation: Stored
    hourly_correlation: Annotated[float, within(0, 1)]
    tail_dof: Annotated[float, within(2.5, 1000)]

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if self.knots_s.ndim != 1 or len(self.knots_s) < 2 or self.knots_s[0] or (np.diff(self.knots_s) <= 0).any():
            raise ValueError("knots_s must be a list of times that rises from 0")
        sites = self.rating_mw.size
        knots = len(self.knots_s)
        shapes = {"forecast_mw": (sites, knots), "sigma_mw": (sites, knots), "site_correlation": (sites, sites)}
        for name, shape in {"rating_mw": (sites,), **shapes}.items():
            table = getattr(self, name)
            if table.shape != shape and (sites or table.size):
                raise ValueError(f"{name} has shape {table.shape}; expected {shape}, for the sites and knots given")
            self.__dict__[name] = table.reshape(shape)  # JSON loses an empty table's width
        return self

    @classmethod
    def of_case(cls, case: Case, horizon_s: int | None = None) -> "Outlook":
        """The case's own forecasts and error settings: σ_i = `sigma_fraction` f_i, raised to its floor.

        Sites of one kind share the case's `site_correlation`. PV errors and wind errors are independent of each other.
        """
        knots_s = case.time.knots_s(horizon_s)
        sites = case.renewables
        forecast_mw = sample((site.forecast_mw for site in sites), knots_s)
        kinds = np.array([site.kind for site in sites])
        correlation = case.uncertainty.site_correlation * (kinds[:, None] == kinds)
        np.fill_diagonal(correlation, 1)
        return cls(
            knots_s=knots_s,
            rating_mw=field(sites, "rating_mw"),
            forecast_mw=forecast_mw,
            sigma_mw=floored(field(sites, "sigma_fraction")[:, None] * forecast_mw, forecast_mw),
            site_correlation=correlation,
            hourly_correlation=case.uncertainty.hourly_correlation,
            tail_dof=case.uncertainty.tail_dof,
        )

    @property
    def horizon_s(self) -> int:
        """The time of the last knot."""
        return round(self.knots_s[-1])

    @property
    def covariance_mw2(self) -> Floats:
        """For each knot, the covariance between sites: C_ij = σ_i R_ij σ_j, with R the `site_correlation`.

        R is that of the normal processes, and is taken for the errors' own. The clipping is left out.
        """
        return np.einsum("ik,ij,jk->kij", self.sigma_mw, self.site_correlation, self.sigma_mw)

    @property
    def total_sigma_mw(self) -> Floats:
        """For each knot, the standard deviation of the sum of the sites' errors: sqrt(Σ_ij C_ij)."""
        return np.sqrt(np.maximum(self.covariance_mw2.sum(axis=(1, 2)), 0))

    def forecast_at(self, time_s: Floats) -> Floats:
        """Each site's forecast in MW at the given times of day."""
        return interpolate(time_s, self.knots_s, self.forecast_mw)

    def spread(self, total_mw: Floats) -> Floats:
        """Each site's expected part of a total error at the knots, kept within what the site can produce.

            e_i = E Σ_j C_ij / Σ_kj C_kj

        with E the total in MW and C the `covariance_mw2`: the linear regression of a site's error on the total.
        What a site has no room for is shared among the others in the same proportions.
        """
        weight = self.covariance_mw2.sum(axis=2).T + 1e-9
        room_mw = np.where(total_mw > 0, self.rating_mw[:, None] - self.forecast_mw, self.forecast_mw)
        return shared_out(total_mw, weight, room_mw)

    def draw_errors_mw(self, time_s: Floats, step_s: float, rng: np.random.Generator) -> Floats:
        """One random path of every site's error, at times of day that follow each other by `step_s`."""
        return self.errors_mw(time_s, self.draw_gaussian(len(time_s), step_s, rng))

    def draw_gaussian(self, count: int, step_s: float, rng: np.random.Generator, first: Floats | None = None) -> Floats:
        """The standard normal process behind each site's error, at `count` times. It may continue from `first`.

        An Ornstein-Uhlenbeck process, sampled exactly as a first-order autoregression:

            z[k] = φ z[k-1] + sqrt(1 - φ²) R^½ w[k],    φ = ρ^(Δt / 3600 s),    z[0] = R^½ w[0]

        z  a value for each site, with no unit
        w  independent standard normal draws
        R  `site_correlation`
        ρ  `hourly_correlation`, that of two values an hour apart
        Δt `step_s`, s
        """
        if not len(self.rating_mw):
            return np.zeros((0, count))
        from scipy.signal import lfilter  # slow to import, and only random days need it

        shocks = _square_root(self.site_correlation) @ rng.standard_normal((count, len(self.rating_mw))).T
        phi = self.hourly_correlation ** (step_s / 3600)
        shocks[:, 1:] *= np.sqrt(1 - phi**2)  # the first shock is the stationary state itself
        if first is not None:
            shocks[:, 0] = first
        return lfilter([1.0], [1.0, -phi], shocks)

    def errors_mw(self, time_s: Floats, gaussian: Floats) -> Floats:
        """Each site's error e_i, by the class's equation, where its standard normal process z_i takes these values."""
        student = np.interp(gaussian, *_to_student(self.tail_dof))
        errors_mw = interpolate(time_s, self.knots_s, self.sigma_mw) * student
        forecast_mw = self.forecast_at(time_s)
        return np.clip(errors_mw, -forecast_mw, self.rating_mw[:, None] - forecast_mw)


def _square_root(correlation: Floats) -> Floats:
    """The symmetric root, which is unique and exists even when sites move as one."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T


@cache
def _to_student(dof: float) -> tuple[Floats, Floats]:
    """Standard normal values z, and the Student-t values of unit variance at the same quantiles.

        T(z) = sqrt((ν - 2) / ν) F_ν⁻¹(Φ(z))

    with Φ and F_ν the normal and Student-t distribution functions, and ν = `dof`. The variance of F_ν is ν / (ν - 2).
    """
    normal = np.linspace(-6, 6, 1201)
    return normal, special.stdtrit(dof, special.ndtr(normal)) * np.sqrt((dof - 2) / dof)

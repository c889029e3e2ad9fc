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
    """Raise each row to its floor at, and next to, the knots where it is `producing` (above zero)."""
    lit = np.pad(producing > 0, ((0, 0), (1, 1)))
    near = lit[:, :-2] | lit[:, 1:-1] | lit[:, 2:]
    return np.maximum(sigma_mw, near * SIGMA_FLOOR * sigma_mw.max(axis=1, keepdims=True))


class Outlook(BaseModel):
    """Forecast and error model. Tables have a row per site and a column per period boundary.

    A site's error is sigma(t) times a Student-t variable of unit variance. Those variables are coupled by a Gaussian
    copula: an Ornstein-Uhlenbeck process per site, correlated between sites. Output stays between zero and the rating.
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
        sites, knots = self.rating_mw.size, len(self.knots_s)
        shapes = {"forecast_mw": (sites, knots), "sigma_mw": (sites, knots), "site_correlation": (sites, sites)}
        for name, shape in {"rating_mw": (sites,), **shapes}.items():
            table = getattr(self, name)
            if table.shape != shape and (sites or table.size):
                raise ValueError(f"{name} has shape {table.shape}; expected {shape}, for the sites and knots given")
            self.__dict__[name] = table.reshape(shape)  # JSON loses an empty table's width
        return self

    @classmethod
    def of_case(cls, case: Case, horizon_s: int | None = None) -> "Outlook":
        """The case's own forecasts and error settings. PV errors and wind errors are independent of each other."""
        knots_s, sites = case.time.knots_s(horizon_s), case.renewables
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
        return round(self.knots_s[-1])

    @property
    def covariance_mw2(self) -> Floats:
        """Between sites, for each knot."""
        return np.einsum("ik,ij,jk->kij", self.sigma_mw, self.site_correlation, self.sigma_mw)

    @property
    def total_sigma_mw(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance_mw2.sum(axis=(1, 2)), 0))

    def forecast_at(self, time_s: Floats) -> Floats:
        return interpolate(time_s, self.knots_s, self.forecast_mw)

    def spread(self, total_mw: Floats) -> Floats:
        """Each site's expected part of a total error at the knots, kept within what the site can produce."""
        weight = self.covariance_mw2.sum(axis=2).T + 1e-9
        room_mw = np.where(total_mw > 0, self.rating_mw[:, None] - self.forecast_mw, self.forecast_mw)
        part_mw = np.zeros_like(room_mw)
        for _ in self.rating_mw:  # each pass fills at least one more site, or places all that is left
            share = weight * (part_mw < room_mw)
            left_mw = np.abs(total_mw) - part_mw.sum(axis=0)
            part_mw = np.minimum(part_mw + left_mw * share / np.maximum(share.sum(axis=0), 1e-30), room_mw)
        return np.sign(total_mw) * part_mw

    def draw_errors_mw(self, time_s: Floats, step_s: float, rng: np.random.Generator) -> Floats:
        """One random path of every site's error, at times of day that follow each other by `step_s`."""
        return self.errors_mw(time_s, self.draw_gaussian(len(time_s), step_s, rng))

    def draw_gaussian(self, count: int, step_s: float, rng: np.random.Generator, first: Floats | None = None) -> Floats:
        """The standard normal process behind each site's error, at `count` times. It may continue from `first`."""
        if not len(self.rating_mw):
            return np.zeros((0, count))
        from scipy.signal import lfilter  # slow to import, and only random days need it

        shocks = _square_root(self.site_correlation) @ rng.standard_normal((count, len(self.rating_mw))).T
        memory = self.hourly_correlation ** (step_s / 3600)
        shocks[:, 1:] *= np.sqrt(1 - memory**2)  # the first shock is the stationary state itself
        if first is not None:
            shocks[:, 0] = first
        return lfilter([1.0], [1.0, -memory], shocks)

    def errors_mw(self, time_s: Floats, gaussian: Floats) -> Floats:
        """Each site's error where its standard normal process takes these values."""
        errors_mw = interpolate(time_s, self.knots_s, self.sigma_mw) * np.interp(gaussian, *_to_student(self.tail_dof))
        forecast_mw = self.forecast_at(time_s)
        return np.clip(errors_mw, -forecast_mw, self.rating_mw[:, None] - forecast_mw)


def _square_root(correlation: Floats) -> Floats:
    """The symmetric root, which is unique and exists even when sites move as one."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T


@cache
def _to_student(dof: float) -> tuple[Floats, Floats]:
    """Standard normal values, and the Student-t values of unit variance at the same quantiles."""
    normal = np.linspace(-6, 6, 1201)
    return normal, special.stdtrit(dof, special.ndtr(normal)) * np.sqrt((dof - 2) / dof)

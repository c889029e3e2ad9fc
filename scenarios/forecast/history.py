"""Real days: an error model fitted from the days before, and the output that really came."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hcng_base.arrays import Flags, Floats, field
from hcng_base.errors import InputError
from scenarios.forecast.outlook import Outlook, floored, interpolate
from scenarios.schema.case import Case

if TYPE_CHECKING:
    from scenarios.series import Series

log = logging.getLogger(__name__)

FIT_DAYS = 30
_COARSEST_S = 3 * 3600
_FEWEST_DAYS = 7
DAYLIGHT_SIGMA = 0.02  # periods count as daylight when their sigma is above this share of the day's largest


@dataclass(frozen=True)
class RealDay:
    """One day of a forecast series and of the matching actual series.

    Every site of the chosen `kind` gets the series times its rating over `capacity_mw`, so these sites move as one.
    Other sites keep the case's forecast and follow it exactly. `capacity_mw` defaults to the largest earlier value.
    """

    forecast: "Series"
    actual: "Series"
    day: dt.date
    capacity_mw: float | None = None
    kind: str = "pv"

    def __post_init__(self) -> None:
        if self.capacity_mw is not None and not 0 < self.capacity_mw < np.inf:
            raise InputError(f"`capacity_mw` is {self.capacity_mw:g}; expected a number above 0")
        for series in (self.forecast, self.actual):
            if series.interval_s > _COARSEST_S:
                raise InputError(
                    f"{series.origin}: has a value every {series.interval_s / 3600:g} hours, which cannot show a day; "
                    f"give one at least every {_COARSEST_S // 3600} hours"
                )
        if self.forecast.unit and self.actual.unit and self.forecast.unit.lower() != self.actual.unit.lower():
            raise InputError(
                f"{self.forecast.origin} is in {self.forecast.unit!r}, but {self.actual.origin} is in "
                f"{self.actual.unit!r}; choose columns of the same quantity"
            )

    def outlook(self, case: Case) -> Outlook:
        """The day's forecast with errors fitted from the 30 days before. The day's actual values are not read."""
        base, forecast_mw = self._forecast(case)
        scale = self._site_scale(case)
        time_s, errors_mw = self._past_errors_mw(base.knots_s)
        sigma_mw = _rms_at_knots(time_s, errors_mw, base.knots_s, np.ones(len(errors_mw)))
        daylight = sigma_mw > DAYLIGHT_SIGMA * sigma_mw.max()
        producing = forecast_mw + daylight  # above zero where either is
        sigma_mw = floored(sigma_mw[None], producing[None])[0]
        standard = _standardised(time_s, errors_mw, base.knots_s)
        return Outlook(
            knots_s=base.knots_s,
            rating_mw=base.rating_mw,
            forecast_mw=base.forecast_mw,
            sigma_mw=scale * sigma_mw,
            site_correlation=np.ones_like(base.site_correlation),
            hourly_correlation=_hourly_correlation(standard, self.actual.interval_s),
            tail_dof=_tail_dof(standard),
        )

    def forecast_mw(self, case: Case) -> Floats:
        """The day's forecast, a row per site and a column per knot. Unlike `outlook`, it fits nothing."""
        return self._forecast(case)[0].forecast_mw

    def require_actual(self) -> None:
        """Raise `InputError` unless the actual series covers the day."""
        self.actual.require(*self.actual.day_bounds_s(self.day))

    def errors_mw(self, case: Case, outlook: Outlook, time_s: Floats) -> Floats:
        """Each site's real output less the outlook's forecast."""
        start_s, end_s = self.actual.day_bounds_s(self.day)
        if end_s - start_s != outlook.horizon_s:
            raise InputError(
                f"{self.day} has {(end_s - start_s) / 3600:g} hours, but the plan covers "
                f"{outlook.horizon_s / 3600:g}; plan with the same `day`"
            )
        self._require(self.actual)
        scale = self._site_scale(case)
        driven = scale > 0  # the other sites follow their forecast exactly
        actual_mw = scale * self._bounded(self.actual, start_s + time_s)
        return driven * (actual_mw - outlook.forecast_at(time_s))

    def past_total_errors_mw(self, case: Case, knots_s: Floats) -> tuple[Floats, Floats]:
        """Times of day, and a row of the sites' total error for each of the days that the model is fitted from."""
        time_s, errors_mw = self._past_errors_mw(knots_s)
        return time_s, errors_mw * self._site_scale(case).sum()

    def _forecast(self, case: Case) -> tuple[Outlook, Floats]:
        """The case's outlook with the day's forecast in place of its own, and the series itself at the knots."""
        start_s, end_s = self.actual.day_bounds_s(self.day)
        self._require(self.forecast)
        own = Outlook.of_case(case, end_s - start_s)
        scale = self._site_scale(case)
        series_mw = self._bounded(self.forecast, start_s + own.knots_s)
        forecast_mw = np.where(scale > 0, scale * series_mw, own.forecast_mw)
        return own.model_copy(update={"forecast_mw": forecast_mw}), series_mw

    def _require(self, series: "Series") -> None:
        """Refuse a series that lacks the day, and warn if the capacity cuts its values off."""
        start_s, end_s = self.actual.day_bounds_s(self.day)
        series.require(start_s, end_s)
        peak_mw = np.nanmax(series.value[(series.start_s >= start_s) & (series.start_s < end_s)], initial=0)
        capacity_mw = self.used_capacity_mw()
        if peak_mw > 1.01 * capacity_mw:
            log.warning(
                "%s: reaches %g on %s, and is cut off at the capacity of %g; give a larger `capacity_mw`",
                series.origin,
                peak_mw,
                self.day,
                capacity_mw,
            )

    def _site_scale(self, case: Case) -> Floats:
        """A column with each site's rating over the series' capacity, or 0 if the site is of another kind."""
        chosen = np.array([site.kind == self.kind for site in case.renewables], bool)
        if not chosen.any():
            raise InputError(f"case {case.name!r} has no {self.kind} site for {self.actual.origin} to drive; add one")
        return (chosen * field(case.renewables, "rating_mw") / self.used_capacity_mw())[:, None]

    def used_capacity_mw(self) -> float:
        """`capacity_mw` if it was given, or else the largest value of either series before the day."""
        if self.capacity_mw is not None:
            return self.capacity_mw
        start_s = self.actual.day_bounds_s(self.day)[0]
        peak_mw = max(np.nanmax(s.value[s.start_s < start_s], initial=0) for s in (self.forecast, self.actual))
        if peak_mw <= 0:
            raise InputError(f"{self.actual.origin}: has no output before {self.day}; choose a later `day`")
        return float(peak_mw)

    def _bounded(self, series: "Series", time_s: Floats) -> Floats:
        return np.clip(series.at(time_s), 0, self.used_capacity_mw())

    def _past_errors_mw(self, knots_s: Floats) -> tuple[Floats, Floats]:
        """Errors at the middle of each actual interval, against the forecast as a plan would have interpolated it."""
        interval_s = self.actual.interval_s
        time_s = np.arange(interval_s / 2, knots_s[-1], interval_s)
        today_s = self.actual.day_bounds_s(self.day)[0]
        starts_s = today_s - 86400 * np.arange(FIT_DAYS, 0, -1)[:, None]  # whole solar days, whatever the clocks did
        forecast_mw = interpolate(time_s, knots_s, self._bounded(self.forecast, starts_s + knots_s))
        # Neither a 25-hour window nor a gap that is bridged at midnight may reach into the day itself.
        past = self.actual.start_s + interval_s <= today_s
        actual = replace(self.actual, start_s=self.actual.start_s[past], value=self.actual.value[past])
        errors_mw = self._bounded(actual, starts_s + time_s) - forecast_mw
        errors_mw = errors_mw[np.isfinite(errors_mw).mean(axis=1) > 0.5]
        if len(errors_mw) < _FEWEST_DAYS:
            raise InputError(
                f"{self.actual.origin}: only {len(errors_mw)} of the {FIT_DAYS} days before {self.day} have both "
                f"forecast and actual values, and fitting needs {_FEWEST_DAYS}; choose a later `day`"
            )
        for knot_s, window in zip(knots_s, knot_windows(time_s, knots_s), strict=True):
            if np.isnan(errors_mw[:, window]).all():
                raise InputError(
                    f"{self.actual.origin}: none of the {FIT_DAYS} days before {self.day} has both forecast and actual "
                    f"values {knot_s / 3600:g} hours after midnight; fill the gaps (with zeros, if they are nights)"
                )
        return time_s, errors_mw


def knot_windows(time_s: Floats, knots_s: Floats) -> list[Flags]:
    """For each knot, which of the evenly spaced times lie within half a period of it (at least the nearest)."""
    reach_s = max(knots_s[1], 2 * time_s[0]) / 2
    return [np.abs(time_s - knot_s) <= reach_s for knot_s in knots_s]


def _rms_at_knots(time_s: Floats, errors_mw: Floats, knots_s: Floats, days: Floats) -> Floats:
    """The errors' sigma at each knot, in MW.

        σ_k = sqrt(Σ e² / n)

    over the n known errors e (MW) of the selected days that lie within half a period of knot k. It is taken about
    zero, not about the mean, since the policy answers the whole error, bias included.

    Each row of `days` selects days by ones and zeros, and gives a row of the result.
    """
    windows = np.array(knot_windows(time_s, knots_s), float).T
    squares = np.nan_to_num(errors_mw**2) @ windows
    counts = np.isfinite(errors_mw) @ windows
    return np.sqrt(days @ squares / np.maximum(days @ counts, 1))


def _standardised(time_s: Floats, errors_mw: Floats, knots_s: Floats) -> Floats:
    """Errors in sigmas: u = e / σ. NaN where σ is at most a quarter of its peak, since those ratios are mostly noise.

    Each day is measured against the other days' sigma: an extreme error would inflate its own, and hide the tails.
    """
    other_days = 1 - np.eye(len(errors_mw))
    sigma_mw = interpolate(time_s, knots_s, _rms_at_knots(time_s, errors_mw, knots_s, other_days))
    bright = sigma_mw > 0.25 * sigma_mw.max(axis=1, keepdims=True)
    return errors_mw / np.where(bright, sigma_mw, np.nan)


def _hourly_correlation(standard: Floats, interval_s: int) -> float:
    """The correlation ρ of standardised errors u an hour apart.

        r = Σ u(t) u(t + L) / sqrt(Σ u(t)² Σ u(t + L)²),    ρ = r^(3600 s / L)

    The lag L (s) is the whole number of intervals nearest to an hour, and at least one. r is kept within 0.01 to 0.99.
    The exponent takes the correlation to decay exponentially, as an Ornstein-Uhlenbeck process's does.
    """
    lag = max(1, round(3600 / interval_s))
    earlier = standard[:, :-lag]
    later = standard[:, lag:]
    both = np.isfinite(earlier * later)
    earlier, later = earlier[both], later[both]
    correlation = float(earlier @ later) / max(float(np.linalg.norm(earlier) * np.linalg.norm(later)), 1e-30)
    return float(np.clip(correlation, 0.01, 0.99) ** (3600 / (lag * interval_s)))


def _tail_dof(standard: Floats) -> float:
    """The degrees of freedom ν of the Student's t that has the kurtosis κ of the n standardised errors u.

        κ = n Σ u⁴ / (Σ u²)²,    κ = 3 + 6 / (ν - 4),  so  ν = 4 + 6 / (κ - 3)

    Tails as light as a normal's, or lighter, give ν = 64.
    """
    values = standard[np.isfinite(standard)]
    kurtosis = len(values) * (values**4).sum() / max((values**2).sum() ** 2, 1e-30)
    return float(4 + 6 / max(kurtosis - 3, 0.1))

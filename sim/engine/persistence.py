"""The simplest forecast that uses the present: whatever is amiss now, stays so."""

from math import isfinite

import numpy as np

from hcng_base.arrays import Floats
from sim.engine.conditions import sites_moved_mw
from sim.engine.forecasts import Forecasts


class Persistence:
    """Turns the conditions that were forecast into those that are now expected:

        c(t) = c_forecast(t) c(now) / c_forecast(now)       a demand or price; zero for what is out of service
        e(t) = e(now) σ(t) / σ(now)                          a site's error, within what the site can produce

    A condition whose forecast is zero keeps its value, and so does a leak. A site with no σ keeps its ratio.
    """

    def __init__(self, forecasts: Forecasts) -> None:
        self._forecasts = forecasts
        self._sites = forecasts.sites
        self._rating_mw = forecasts.outlook.rating_mw

    def hold(self, step: int, present: Floats) -> None:
        """Start from the conditions of a step, in the order of `Conditions`."""
        forecast, sigma_mw = self._forecasts.at(step)
        count, sites = len(forecast), self._sites
        self._factor = _ratio(present[:count], forecast, 1.0)
        self._added = np.where(forecast == 0, present[:count], 0.0)
        self.leaks = present[count:-1].reshape(2, -1)  # a row of flows, and one of holes
        self._hold_errors(present[sites] - forecast[sites], forecast[sites], sigma_mw)

    def hold_total_error(self, step: int, error_mw: float) -> None:
        """Move the sites' errors so that they add up to this in a step. An unknown error moves nothing."""
        forecast, sigma_mw = self._forecasts.at(step)
        forecast_mw = forecast[self._sites]
        available_mw = self._available_mw(forecast_mw, sigma_mw)
        lacking_mw = error_mw - (available_mw - forecast_mw).sum()
        if lacking_mw and isfinite(lacking_mw):
            available_mw += sites_moved_mw(lacking_mw, available_mw, sigma_mw, self._rating_mw)
            self._hold_errors(available_mw - forecast_mw, forecast_mw, sigma_mw)

    def __call__(self, forecast: Floats, sigma_mw: Floats) -> tuple[Floats, Floats]:
        """The plant's conditions and the total error, for one time or for a table with a row for each of several."""
        forecast_mw = forecast[..., self._sites]
        conditions = self._factor * forecast + self._added
        conditions[..., self._sites] = available_mw = self._available_mw(forecast_mw, sigma_mw)
        return conditions, (available_mw - forecast_mw).sum(axis=-1)

    def _hold_errors(self, errors_mw: Floats, forecast_mw: Floats, sigma_mw: Floats) -> None:
        self._sigmas = _ratio(errors_mw, sigma_mw, 0.0)
        self._shares = np.where(sigma_mw == 0, _ratio(errors_mw, forecast_mw, 0.0), 0.0)

    def _available_mw(self, forecast_mw: Floats, sigma_mw: Floats) -> Floats:
        available_mw = forecast_mw + self._sigmas * sigma_mw + self._shares * forecast_mw
        return np.minimum(np.maximum(available_mw, 0.0), np.maximum(self._rating_mw, forecast_mw))


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    ratio = np.empty(len(above))
    ratio.fill(otherwise)
    return np.divide(above, below, out=ratio, where=below != 0)

"""Past total errors, as the data-driven sets and cross-validation read them."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from scenarios.forecast.history import knot_windows
from scenarios.forecast.outlook import Outlook

_SAMPLED_DAYS = 500
_SAMPLES_PER_PERIOD = 4
_SEED = 7_340_592_861  # far from any seed that a run is given, so that no plan is tested on its own history


class History(NamedTuple):
    """Evenly spaced times of day, and a row of the total error for each day, oldest first. A gap is NaN."""

    time_s: Floats
    errors_mw: Floats

    @classmethod
    def sampled(cls, outlook: Outlook) -> "History":
        """Days drawn from the outlook's error model, the same each time."""
        step_s = outlook.knots_s[1] / _SAMPLES_PER_PERIOD
        time_s = np.arange(step_s / 2, outlook.knots_s[-1], step_s)
        errors_mw = outlook.draw_errors_mw(np.tile(time_s, _SAMPLED_DAYS), step_s, np.random.default_rng(_SEED))
        return cls(time_s, errors_mw.sum(axis=0).reshape(_SAMPLED_DAYS, -1))

    def in_sigmas(self, outlook: Outlook) -> list[Floats]:
        """For each knot, the errors within half a period of it, each over the σ of its own time; a row per day."""
        sigma_mw = np.interp(self.time_s, outlook.knots_s, outlook.total_sigma_mw)
        standard = self.errors_mw / np.where(sigma_mw > 0, sigma_mw, np.nan)
        return [standard[:, window] for window in knot_windows(self.time_s, outlook.knots_s)]


def known(errors: Floats) -> Floats:
    """The values without the gaps, or a lone zero where there are none."""
    values = errors[np.isfinite(errors)]
    return values if len(values) else np.zeros(1)

"""What `ensemble` and `backtest` share: their options, their progress bar and their printed summary."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hcng_base.notebook import figure
from hcng_base.wording import distinct_reasons, first_few
from sim.cli.output import printing_to_stderr

if TYPE_CHECKING:
    from sim.many_days.contenders import Contender

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerOptions:
    workers: Annotated[
        int | None, Option(min=1, metavar="K", help="Local processes; by default up to one for each core.")
    ] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run the days on this Dask cluster.")] = None

    def check(self, contender: "Contender") -> None:
        """Refuse workers that cannot be had, or that the controller cannot use."""
        from sim.many_days.workers import Workers

        Workers(self.workers, self.scheduler, contender)


@contextmanager
def showing_progress(folder: Path) -> Iterator[Callable[[int, int], None]]:
    from sim.cli.compiling import compile_notice
    from sim.cli.progress import progress_bar

    with printing_to_stderr(), compile_notice(), progress_bar() as bar:
        task = bar.add_task("Days", total=None)
        try:
            yield lambda finished, days: bar.update(task, completed=finished, total=days)
        except KeyboardInterrupt:
            log.warning("Stopped. Finished days are kept: to continue, run the same command with -o %s", folder)
            raise


def rate_row(label: str, summary: dict[str, Any], key: str, of: str) -> str:
    from sim.cli.display import row

    low, high = summary[f"{key}_ci95"]
    return row(
        label, "none judged" if summary[key] is None else f"{summary[key]:.2%} ({low:.2%} to {high:.2%}) of {of}"
    )


def _controller_lines(summary: dict[str, Any]) -> Iterator[str]:
    from sim.cli.display import row

    if summary["controller"] != "affine":
        yield row("Controller", f"{summary['controller']}; the plan's risk and certificate are for the affine policy")
    if failed := [day for day in summary["days_not_simulated"] if day["status"] == "failed"]:
        days = first_few([str(day["day"]) for day in failed], 5)
        yield row("Failed days", f"{len(failed):,} ({days}): they violate in every step, and are in no other figure")
        reasons = distinct_reasons((f"day {day['day']}", day["reason"]) for day in failed)
        yield from (row("", reason) for reason in reasons)
    if summary["fallback_steps"]:
        yield row("Fallback", f"{summary['fallback_steps']:,} steps had no usable answer from the controller")
    if summary["unknown_setpoints"]:
        yield row("Warning", f"{summary['unknown_setpoints']:,} set-points named no actuator, and did nothing")


def rate_lines(summary: dict[str, Any], *first_rates: str, as_planned: bool) -> Iterator[str]:
    """The risk bounds only days that are `as_planned`: under the affine policy, with no events or sensor faults."""
    from monitoring.guard_counts import guard_acts
    from monitoring.report.rates import period_name
    from sim.cli.display import guard_lines, row

    yield from _controller_lines(summary)
    minutes = summary["plant_violation_minutes"]
    on_plant = row("On the plant", f"{figure(minutes, ',.1f')} min a day beyond limits, added up over the limits")
    yield from guard_lines(summary, on_plant)
    yield from first_rates
    worst = summary["worst_period"]
    when = "its steps" if worst is None else f"steps from {period_name(summary['periods'][worst])}"
    yield rate_row("Violations", summary, "violation_rate", "steps")
    yield rate_row("Worst period", summary, "worst_period_violation_rate", when)
    if as_planned and not guard_acts(summary):
        yield row("", f"this is the rate that the risk of {summary['risk']:g} bounds; few days leave it uncertain")
    yield rate_row("Days", summary, "day_violation_rate", "days have a violation")
    yield rate_row("Physical", summary, "physical_violation_rate", "steps break a limit other than a reserve")
    yield rate_row("In the band", summary, "in_band_violation_rate", "steps with the error inside the band violate")
    yield rate_row("Band exits", summary, "outside_band_rate", "steps")
    if kinds := [f"{kind} {rate:.3%}" for kind, it in summary["by_kind"].items() if (rate := it["violation_rate"])]:
        yield row("By kind", ", ".join(kinds))
    if limits := summary["limits_most_broken"][:2]:
        yield row("Most often", ", ".join(f"{limit['channel']} ({limit['steps']})" for limit in limits))
    if summary["cost"] is not None:
        yield row("HVF", f"highest {summary['max_hvf']:.1%}")
        gas_mwh, power_mwh = summary["unserved_gas_mwh"], summary["unserved_power_mwh"]
        yield row("Unserved", f"{gas_mwh:,.1f} MWh of gas, {power_mwh:,.1f} MWh of power, in all")
        yield row("Cost", f"{summary['cost']:,.0f} a day, against {summary['planned_cost']:,.0f} planned")
        if unserved_cost := summary["unserved_cost"]:
            yield row("", f"plus {unserved_cost:,.0f} a day for unserved energy, at the case's [unserved] values")
        elif unserved_cost is None:
            yield row("", "the cost of unserved energy is unknown on some days")
        if minutes and not guard_acts(summary):
            yield on_plant

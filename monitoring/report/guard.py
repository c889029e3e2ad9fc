"""The section on the guard: each intervention and what came of it, the corrections, and the warnings and advice."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitoring.frames import UPPER
from monitoring.guard_counts import guard_acts, guard_text
from monitoring.guard_news import GuardNews
from monitoring.guard_notes import ACTING, GuardNote, Move, Threat
from monitoring.report.charts import Chart, line, small_multiples, with_room
from monitoring.report.curves import Curves
from monitoring.report.limit_charts import quantity_name, reading, scale_and_unit
from monitoring.report.markup import Html, alarm, folded, join, note, table, tag
from monitoring.report.page import Section
from monitoring.report.run import Run
from monitoring.report.wording import duration
from plant_models.channels import Channel

_LISTED = 10  # interventions or notes, before the rest are folded away
_MOST_ROWS = 1000
_LISTED_LINES = 4  # in a cell
_MOST_CHARTS = 6


@dataclass
class _Intervention:
    """An unbroken stretch of changed steps."""

    start_s: int
    end_s: int = 0
    threats: dict[tuple[str, str], Threat] = field(default_factory=dict)  # as first predicted, by kind and channel
    moves: dict[str, Move] = field(default_factory=dict)  # each set-point's furthest

    def add(self, step: GuardNote) -> None:
        self.end_s = step.time_s
        for threat in step.threats:
            self.threats.setdefault((threat.kind, threat.channel), threat)
        for move in step.moves:
            self.moves[move.setpoint] = max(self.moves.get(move.setpoint, move), move, key=_size)


def guard_section(run: Run) -> Section:
    """Empty for a run without a guard."""
    if "guard" not in run.summary:
        return Section("Guard", [])
    content = [tag("p", f"{guard_text(run.summary).capitalize()}.")]
    if not any(step.threats or step.moves or step.reason for step in run.guard_notes()):
        content.append(note("The guard saw no limit threatened, and changed no set-point."))
    return Section("Guard", [*content, *_interventions_part(run), *_warnings_part(run)])


def _size(move: Move) -> float:
    return abs(move.given - move.asked)


def _channel(name: str) -> Channel:
    kind, _, rest = name.partition("/")
    element, _, quantity = rest.rpartition("/")
    return Channel(kind, element, quantity)


def _acting(run: Run) -> Iterator[GuardNote]:
    return (step for step in run.guard_notes() if step.state == ACTING)


def _interventions(run: Run) -> list[_Intervention]:
    found: list[_Intervention] = []
    for step in _acting(run):
        start_s = step.time_s - run.info.step_s
        if not found or found[-1].end_s != start_s:
            found.append(_Intervention(start_s))
        found[-1].add(step)
    return found


def _interventions_part(run: Run) -> Iterator[Html]:
    if not (interventions := _interventions(run)):
        return
    weights = _weights(run)
    yield tag("h3", "Interventions", css="apart")
    yield note(
        "An intervention is an unbroken stretch of changed steps.",
        "Each limit has the time at which the guard first expected it to break, had it done no more.",
        "Whether it held is read off the plant's frames, up to that time or the intervention's end, if that is later.",
        "Each move is the furthest that the set-point was taken from what the controller or the plan asked.",
    )
    header = ["When", "For these limits", "Moved"]
    yield from _tables(header, [_row(run, it, weights) for it in interventions[:_MOST_ROWS]], len(interventions))
    charted = sorted(weights, key=lambda name: -weights[name])[:_MOST_CHARTS]
    yield tag("h3", "Corrections", css="apart")
    most = f"These are the {len(charted)} that were moved most, of {len(weights):,}." * (len(weights) > len(charted))
    yield note("What the guard added to each set-point.", most)
    yield small_multiples(_correction_charts(run, charted))


def _weights(run: Run) -> dict[str, float]:
    """Units differ, so set-points are weighed by their places in the notes, which list the largest move first."""
    weights: dict[str, float] = defaultdict(float)
    for step in _acting(run):
        for place, move in enumerate(step.moves, 1):
            weights[move.setpoint] += 1 / place
    return weights


def _row(run: Run, intervention: _Intervention, weights: dict[str, float]) -> list[str]:
    start_s = intervention.start_s
    end_s = intervention.end_s
    when = [f"{run.clock_time(start_s)} to {run.clock_time(end_s)}", duration(end_s - start_s)]
    limits = [_limit_line(run, intervention, threat) for threat in intervention.threats.values()]
    moves = sorted(intervention.moves.values(), key=lambda move: -weights[move.setpoint])
    return [_lines(when), _lines(limits or ["None: it was handing back"]), _lines([_move_line(it) for it in moves])]


def _limit_line(run: Run, intervention: _Intervention, threat: Threat) -> Html:
    beyond = f"{'above' if threat.side == UPPER else 'below'} {reading(_channel(threat.channel), threat.limit)}"
    what = "without a value" if threat.worst is None else beyond
    outcome = _outcome(run, threat, intervention.start_s, max(intervention.end_s, threat.breaks_s))
    return join([f"{threat.channel} {what} at {run.clock_time(threat.breaks_s)}: ", outcome])


def _outcome(run: Run, threat: Threat, start_s: int, end_s: int) -> str:
    broken_s = 0
    for violation in run.violations:
        if (violation.kind, violation.channel) == (threat.kind, threat.channel):
            first_s = max(violation.start_s - run.info.step_s, start_s)
            last_s = min(violation.end_s or 0, end_s)
            broken_s += max(last_s - first_s, 0)
    if broken_s:
        return alarm(f"broken for {duration(broken_s)}")
    if not run.limits.get(_channel(threat.channel)):
        return "not a limit that the run judges"
    return "held" if end_s <= run.end_s else "unknown, as the run ended first"


def _move_line(move: Move) -> str:
    channel = _channel(move.setpoint)
    way = "up" if move.given > move.asked else "down"
    return f"{move.setpoint} {way} {reading(channel, _size(move))}, to {reading(channel, move.given)}"


def _lines(lines: Sequence[str]) -> Html:
    shown = [tag("p", text) for text in lines]
    if len(shown) <= _LISTED_LINES + 1:
        return join(shown)
    return join([*shown[:_LISTED_LINES], folded(f"{len(shown) - _LISTED_LINES:,} more", *shown[_LISTED_LINES:])])


def _tables(header: Sequence[str], rows: Sequence[Sequence[str]], in_all: int) -> Iterator[Html]:
    def listing(some: Iterable[Sequence[str]]) -> Html:
        return tag("div", table(header, some, text_columns=len(header)), css="notes")

    yield listing(rows[:_LISTED])
    if rest := rows[_LISTED:]:
        cut = f", of {in_all:,} in all; journal.jsonl has every one" * (in_all > len(rows))
        yield folded(f"The next {len(rest):,}{cut}", listing(rest))


def _correction_charts(run: Run, names: list[str]) -> list[Chart]:
    added = np.zeros((run.frames, len(names)))
    for step in _acting(run):
        for move in step.moves:
            if move.setpoint in names:
                added[step.time_s // run.info.step_s, names.index(move.setpoint)] = move.given - move.asked
    channels = [_channel(name) for name in names]
    curves = Curves(channels, [added], run.frames)
    return [_correction_chart(run, channel, curves) for channel in channels]


def _correction_chart(run: Run, channel: Channel, curves: Curves) -> Chart:
    scale, unit = scale_and_unit(channel)
    title = f"{channel.kind.replace('_', ' ').capitalize()} {channel.element}"
    reach = with_room([scale * value for value in curves.extremes(channel)])
    layers = [line("Correction", scale * curves[channel])]
    return Chart(title, f"Added ({unit})" if unit else "Added", run.axis, layers, quantity_name(channel), reach)


def _warnings_part(run: Run) -> Iterator[Html]:
    news = GuardNews()
    told = [step for step in run.guard_notes() if news.is_news(step) and step.state != ACTING]
    if not told:
        return
    acts = guard_acts(run.summary)
    yield tag("h3", "Warnings" if acts else "Warnings and advice", css="apart")
    yield note(
        "What the guard said while it moved nothing: each new warning or failure, and each material change of advice.",
        "" if acts else "It only advised, so no set-point was changed.",
    )
    rows = [[run.clock_time(step.time_s), alarm(step.text, bool(step.reason))] for step in told[:_MOST_ROWS]]
    yield from _tables(["When", "What it said"], rows, len(told))

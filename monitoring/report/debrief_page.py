"""An exercise's debrief: the score, and the trainee's run beside the one that was left alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hcng_base.arrays import Floats
from monitoring.frames import KINDS, RunInfo, Violation
from monitoring.report.charts import (
    ALARM,
    DARK,
    INK,
    PLANNED,
    Axis,
    Chart,
    Layer,
    Span,
    clock_axis,
    lane,
    levels,
    line,
    plain,
    side_by_side,
    with_room,
)
from monitoring.report.limit_charts import quantity_name, reading, scale_and_unit
from monitoring.report.markup import Html, note, table, tag, tile, tiles, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.violations import kind_name
from monitoring.report.wording import clock_time, count, duration, number
from plant_models.channels import Channel
from scenarios.schema.exercise import Override
from scenarios.schema.script import Event

_MOST_ROWS = 100
_MOST_CHARTS = 8
_SCALE = (
    "Leaving the automatic policy alone scores 0. Averting all harm at once, at no extra cost, scores 100. "
    "Making things worse scores down to −100."
)


class ScorePart(NamedTuple):
    """One term of the score, and the figure behind it in each run."""

    name: str
    points: float
    unit: str
    trainee: float | None
    left_alone: float | None


class Course(NamedTuple):
    frames: Floats  # from the exercise's start to its end
    violations: Sequence[Violation]


@dataclass(frozen=True)
class Debrief:
    title: str
    goals: Sequence[str]
    lesson: str
    info: RunInfo
    start_s: int
    end_s: int
    recorded_s: int  # when the trainee stopped
    score: float
    parts: Sequence[ScorePart]
    responded_s: float | None
    events: Sequence[Event]
    actions: Sequence[Override]
    solution: Sequence[Override]
    trends: Sequence[str]
    trainee: Course
    left_alone: Course

    @property
    def axis(self) -> Axis:
        return clock_axis(self.end_s, len(self.trainee.frames), start_s=self.start_s)

    def channel(self, name: str) -> Channel:
        """A set-point is described by the channel of its command."""
        channels = self.info.channels
        head, _, quantity = name.rpartition("/")
        if name in channels.places:
            return channels[channels.places[name]]
        return channels[channels.places[f"{head}/commanded_{quantity}"]]._replace(quantity=quantity)

    def until_s(self, stretch: Event | Override) -> float:
        return self.end_s if stretch.end_s is None else min(stretch.end_s, self.end_s)


def write_debrief(path: Path, debrief: Debrief) -> Path:
    subtitle = f"Debrief of {clock_time(debrief.start_s)} to {clock_time(debrief.end_s)} on {debrief.info.case}"
    sections = [
        Section("Timeline", [_timeline(debrief).html()]),
        Section("Trends", [side_by_side(charts)] if (charts := _trends(debrief)) else []),
        Section("Your actions", list(_your_actions(debrief))),
        Section("Limits", list(_limits(debrief))),
        Section("What happened", list(_script(debrief))),
    ]
    lead = [_verdict(debrief), tiles(map(_tile, debrief.parts))]
    return write_page(path, debrief.title, subtitle, lead, sections)


def _signed(points: float) -> str:
    return f"{points:+.1f}".replace("-", "−") if points else "0"


def _verdict(debrief: Debrief) -> Html:
    score = debrief.score
    judged = "better than" if score > 0 else "worse than" if score < 0 else "the same as"
    early = f" You stopped at {clock_time(debrief.recorded_s)}; the rest was played with your overrides as they stood."
    detail = _SCALE + early * (debrief.recorded_s < debrief.end_s)
    detail += " Unserved energy counts gas, and power beyond the balancing unit's range. Parts and total stop at −100."
    return verdict(f"Score {_signed(score)}: {judged} leaving it alone.", detail, abnormal=score < 0)


def _tile(part: ScorePart) -> Html:
    detail = "no override helped" if part.trainee is None else number(part.trainee, part.unit, 3)
    if part.left_alone is not None:
        detail += f"; left alone, {number(part.left_alone, part.unit, 3)}"
    return tile(part.name, f"{_signed(part.points)} points", detail, abnormal=part.points < 0)


def _named(channel: Channel) -> str:
    quantity = quantity_name(channel)
    proper = quantity.isupper() or quantity.startswith("Wobbe")
    return f"{channel.kind.capitalize()} {channel.element}, {quantity if proper else quantity.lower()}"


def _event_name(event: Event) -> str:
    drop = event.factor is not None and event.factor < 1
    return ("Load drop" if drop else event.kind.replace("_", " ").capitalize()) + (
        f", {event.target}" if event.target else ""
    )


def _period(debrief: Debrief, stretch: Event | Override) -> list[str]:
    return [clock_time(round(stretch.start_s)), clock_time(round(debrief.until_s(stretch)))]


def _timeline(debrief: Debrief) -> Chart:
    def span(stretch: Event | Override, label: str) -> Span:
        return Span(stretch.start_s, debrief.until_s(stretch), f"{label}, {' to '.join(_period(debrief, stretch))}")

    rows: dict[tuple[str, str, str], list[Span]] = {}  # by the legend's entry, the colour and the row's name
    for event in debrief.events:
        rows.setdefault(("Event", INK, _event_name(event)), []).append(span(event, _event_name(event)))
    for action in debrief.actions:
        channel = debrief.channel(action.setpoint)
        held = span(action, reading(channel, action.value))
        rows.setdefault(("Your override", PLANNED, _named(channel)), []).append(held)
    for kind in KINDS:
        runs = (("you", ALARM, debrief.trainee), ("left alone", DARK, debrief.left_alone))
        if any(it.kind == kind for _, _, course in runs for it in course.violations):
            for who, colour, course in runs:
                rows[f"Violation, {who}", colour, f"{kind_name(kind)}: {who}"] = [
                    Span(it.start_s - debrief.info.step_s, it.end_s or 0, _named(debrief.channel(it.channel)))
                    for it in course.violations
                    if it.kind == kind
                ]
    layers = [lane(name, spans, colour)._replace(name=entry) for (entry, colour, name), spans in rows.items()]
    names = [plain(name) for _, _, name in rows]
    lanes = {"type": "category", "categoryarray": names, "tickmode": "array", "tickvals": list(range(len(names)))}
    layout = {
        "yaxis": lanes | {"ticktext": names, "range": [len(names) - 0.5, -0.5]},
        "barmode": "overlay",
        "hovermode": "closest",
    }
    title = "Events, your overrides, and the violations of both runs"
    return Chart(title, "", debrief.axis, layers, height_px=50 + 26 * len(names), layout=layout)


def _broken_s(debrief: Debrief, course: Course) -> Counter[str]:
    """How long each channel was beyond a limit."""
    seconds = Counter[str]()
    for it in course.violations:
        seconds[it.channel] += (it.end_s or 0) - it.start_s + debrief.info.step_s
    return seconds


def _trends(debrief: Debrief) -> list[Chart]:
    """Those that the exercise names, then the channels that were longest beyond a limit, then those overridden."""
    broken = _broken_s(debrief, debrief.trainee) + _broken_s(debrief, debrief.left_alone)
    names = [*debrief.trends, *(name for name, _ in broken.most_common(3)), *(it.setpoint for it in debrief.actions)]
    known = [name for name in dict.fromkeys(names) if name in debrief.info.channels.places]
    return [_trend(debrief, name) for name in known[: max(_MOST_CHARTS, len(debrief.trends))]]


def _trend(debrief: Debrief, name: str) -> Chart:
    channel = debrief.channel(name)
    place = debrief.info.channels.places[name]
    scale, unit = scale_and_unit(channel)
    yours, alone = (scale * course.frames[:, place] for course in (debrief.trainee, debrief.left_alone))
    layers: list[Layer] = [line("Left alone", alone, DARK, "dash"), line("You", yours, PLANNED)]
    chart = Chart(_named(channel), unit, debrief.axis, layers)
    bounds = [scale * limit.bound for limit in debrief.info.limits if limit.channel == channel and not limit.reach]
    if not bounds:
        return chart
    nearest = min(bounds, key=lambda bound: abs(bound - alone.mean()))
    shown = [bound for bound in bounds if bound == nearest or any(v.min() <= bound <= v.max() for v in (yours, alone))]
    return replace(chart, layers=[*layers, levels("Limit", shown)], include=with_room(shown))


def _override_table(debrief: Debrief, overrides: Sequence[Override]) -> Html:
    channels = [debrief.channel(it.setpoint) for it in overrides]
    rows = (
        [*_period(debrief, it), _named(channel), reading(channel, it.value)]
        for it, channel in zip(overrides, channels, strict=True)
    )
    return table(["From", "Until", "Set-point", "Held at"], rows, text_columns=3)


def _your_actions(debrief: Debrief) -> Iterator[Html]:
    actions = debrief.actions
    responded_s = debrief.responded_s
    yield note(
        f"You made {count(len(actions), 'override')}." if actions else "You overrode nothing.",
        "" if responded_s is None else f"They began to tell at {clock_time(round(responded_s))}.",
        f"The table gives the first {_MOST_ROWS}; debrief.json has them all." if len(actions) > _MOST_ROWS else "",
    )
    if actions:
        yield _override_table(debrief, actions[:_MOST_ROWS])


def _limits(debrief: Debrief) -> Iterator[Html]:
    yours, alone = _broken_s(debrief, debrief.trainee), _broken_s(debrief, debrief.left_alone)
    yield note(
        "Time beyond each limit of the plant." if yours or alone else "Neither run broke a limit of the plant.",
        "Limits on commands, such as the plan's reserves, do not count.",
    )
    if longest := (yours + alone).most_common(_MOST_ROWS):
        rows = (
            [_named(debrief.channel(name)), *(duration(run[name]) if run[name] else "none" for run in (yours, alone))]
            for name, _ in longest
        )
        yield table(["Reading", "You", "Left alone"], rows)


def _script(debrief: Debrief) -> Iterator[Html]:
    yield from (tag("p", paragraph) for paragraph in debrief.lesson.split("\n\n") if paragraph)
    if debrief.events:
        rows = ([*_period(debrief, event), _event_name(event)] for event in debrief.events)
        yield table(["From", "Until", "Event"], rows, text_columns=3)
    if debrief.goals:
        yield tag("h3", "Your goals")
        yield tag("ul", *(tag("li", goal) for goal in debrief.goals))
    if debrief.solution:
        yield tag("h3", "One way to handle it")
        yield _override_table(debrief, debrief.solution)

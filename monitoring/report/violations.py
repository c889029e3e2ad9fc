"""The section on violations: when each kind of limit was broken, and the worst episodes."""

from collections import Counter, defaultdict
from math import inf, isnan

import numpy as np

from monitoring.frames import KINDS, RunInfo, Violation
from monitoring.report.charts import Chart, Span, lane, small_multiples, timeline
from monitoring.report.limit_charts import limit_chart, quantity_name, reading
from monitoring.report.markup import Html, alarm, note, table
from monitoring.report.page import Section
from monitoring.report.run import Run
from monitoring.report.wording import DAY_S, clock_time, count, duration, percent

_MOST_ROWS = 10
_MOST_CHARTS = 3
_MOST_SPANS = 1500


def kind_name(kind: str) -> str:
    return "HVF" if kind == "hvf" else kind.capitalize()


def violations_section(run: Run) -> Section:
    if not run.violations:
        return Section("Violations", [])
    episodes = Counter(violation.channel for violation in run.violations)
    worst = _worst_episodes(run)
    charts = [_episode_chart(run, violation) for violation in worst[:_MOST_CHARTS]]
    lead = note(
        f"{count(len(run.violations), 'episode')} on {count(len(episodes), 'channel')}.",
        "An episode is an unbroken stretch beyond one limit.",
        f"The table gives the worst of {_MOST_ROWS} channels, taking the kinds in turn; see violations.csv for more."
        if len(worst) > _MOST_ROWS
        else "The table gives each channel's worst.",
    )
    return Section(
        "Violations", [lead, _timeline(run).html(), _table(run, worst[:_MOST_ROWS], episodes), small_multiples(charts)]
    )


def worst_hour(run: Run) -> tuple[int, float]:
    """The start of the clock hour with the largest share of violating steps, and that share."""
    step_s = run.info.step_s
    violating = np.zeros(run.steps + 1, bool)
    for violation in run.violations:
        violating[violation.start_s // step_s : _last_s(violation) // step_s + 1] = True
    firsts = np.arange(0, run.end_s, 3600) // step_s  # a step belongs to the hour in which it ends
    shares = np.add.reduceat(violating[1:], firsts, dtype=int) / np.diff(firsts, append=run.steps)
    return 3600 * int(shares.argmax()), float(shares.max())


def _element(info: RunInfo, violation: Violation) -> str:
    channel = info.channels[info.channels.places[violation.channel]]
    return "System" if channel.kind == "system" else f"{channel.kind.capitalize()} {channel.element}"


def _episode_chart(run: Run, violation: Violation) -> Chart:
    channel = run.channel(violation.channel)
    remark = f"worst {reading(channel, violation.worst)}, limit {reading(channel, violation.limit)}"
    return limit_chart(run, channel, _element(run.info, violation), alarm(remark))


def _last_s(violation: Violation) -> int:
    return violation.start_s if violation.end_s is None else violation.end_s


def _worst_episodes(run: Run) -> list[Violation]:
    """Each channel's worst, by its excess in tolerances. The kinds take turns, the most often broken first."""
    tolerances = {limit.channel.name: limit.tolerance for limits in run.limits.values() for limit in limits}

    def severity(violation: Violation) -> tuple[float, int]:
        excess = abs(violation.worst - violation.limit) / max(tolerances[violation.channel], 1e-9)
        return -inf if isnan(excess) else excess, _last_s(violation) - violation.start_s

    by_channel: dict[str, Violation] = {}
    for violation in sorted(run.violations, key=severity, reverse=True):
        by_channel.setdefault(violation.channel, violation)
    seen: Counter[str] = Counter()
    turns = {}
    for channel, violation in by_channel.items():
        turns[channel] = seen[violation.kind]
        seen[violation.kind] += 1
    steps = run.summary["violating_steps_by_kind"]
    return sorted(by_channel.values(), key=lambda violation: (turns[violation.channel], -steps[violation.kind]))


def _table(run: Run, worst: list[Violation], episodes: Counter[str]) -> Html:
    def row(violation: Violation) -> list[str]:
        channel = run.channel(violation.channel)
        return [
            *(kind_name(violation.kind), _element(run.info, violation), quantity_name(channel)),
            *(alarm(reading(channel, violation.worst)), reading(channel, violation.limit)),
            run.clock_time(violation.start_s),
            duration(_last_s(violation) - max(violation.start_s - run.info.step_s, 0)),
            f"{episodes[violation.channel]:,}",
        ]

    header = ["Kind", "Element", "Quantity", "Worst", "Limit", "From", "Lasted", "Episodes"]
    return table(header, map(row, worst), text_columns=3)


def _timeline(run: Run) -> Chart:
    by_kind = defaultdict(list)
    for violation in sorted(run.violations, key=lambda violation: violation.start_s):
        by_kind[violation.kind].append(violation)
    steps = run.summary["violating_steps_by_kind"]
    spans = {kind: violation_spans(in_order, run.info, run.end_s) for kind, in_order in by_kind.items()}
    lanes = [
        lane(f"{kind_name(kind)} · {percent(steps[kind] / max(run.steps, 1), 2)}", spans[kind])
        for kind in KINDS
        if kind in spans
    ]
    return timeline("Timeline", run.axis, lanes, "with each kind's share of steps")


def violation_spans(in_order: list[Violation], info: RunInfo, axis_s: int) -> list[Span]:
    """Episodes that overlap, or lie closer than an axis of `axis_s` can show, become one span."""
    step_s = info.step_s
    groups: list[list[Violation]] = []
    ends_s: list[int] = []
    for violation in in_order:
        if groups and violation.start_s - ends_s[-1] <= step_s + axis_s / _MOST_SPANS:
            groups[-1].append(violation)
            ends_s[-1] = max(ends_s[-1], _last_s(violation))
        else:
            groups.append([violation])
            ends_s.append(_last_s(violation))

    def span(group: list[Violation], end_s: int) -> Span:
        start_s = group[0].start_s
        others = len({_element(info, violation) for violation in group}) - 1
        who = _element(info, group[0]) + (f" and {count(others, 'other')}" if others else "")
        when = " to ".join(clock_time(time_s, with_day=axis_s > DAY_S) for time_s in (start_s, end_s))
        return Span(start_s - step_s / 2, end_s + step_s / 2, f"{when}: {who}")

    return list(map(span, groups, ends_s))

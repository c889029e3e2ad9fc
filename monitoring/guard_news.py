"""Choosing which of the guard's notes are worth a line to a person who follows a run."""

from monitoring.guard_notes import ACTING, ADVISING, CLEAR, FAILED, LATE, GuardNote

_REPEAT_S = 1800  # a threat that goes and comes back sooner is no news, nor is a mere change of advice
_MATERIAL_FACTOR = 2.0  # by which the size of an advised move must change


class GuardNews:
    """Give `is_news` every note of a run, in order."""

    def __init__(self) -> None:
        self._state = CLEAR
        self._threatened_s: dict[tuple[str, int], int] = {}  # when each channel and side was last named
        self._advised: dict[str, float] = {}  # the moves of the last advice that was news
        self._advised_s = 0

    def is_news(self, note: GuardNote) -> bool:
        """Whether it begins an intervention, a failure or a warning, or its advice has changed materially."""
        begins = note.state != self._state and note.state in (ACTING, FAILED, LATE)
        self._state = note.state
        new_threat = self._has_new_threat(note)
        news = begins or new_threat or (note.state == ADVISING and self._has_new_advice(note))
        if news:
            self._advised = {move.setpoint: move.given - move.asked for move in note.moves}
            self._advised_s = note.time_s
        return news

    def _has_new_threat(self, note: GuardNote) -> bool:
        limits = [(threat.channel, threat.side) for threat in note.threats]
        known = self._threatened_s
        new = any(limit not in known or note.time_s - known[limit] > _REPEAT_S for limit in limits)
        known.update(dict.fromkeys(limits, note.time_s))
        return new

    def _has_new_advice(self, note: GuardNote) -> bool:
        """Whether it is the first, or its largest move is another set-point's, goes the other way or differs much."""
        if not self._advised:
            return True
        if note.time_s - self._advised_s < _REPEAT_S:
            return False
        move = note.moves[0]
        before = self._advised.get(move.setpoint)
        return not before or not 1 / _MATERIAL_FACTOR < (move.given - move.asked) / before < _MATERIAL_FACTOR

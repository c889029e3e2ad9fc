"""What the guard says of a step: the limits that it sees threatened, and the set-points that it moves or would move."""

from collections import Counter
from math import isfinite
from typing import Any, NamedTuple

from plant_models.channels import Channel

CLEAR = "clear"  # no limit is threatened any more, and nothing is moved
WARNING = "warning"  # a limit is threatened, and nothing is moved: it is too early, or nothing helps
ACTING = "acting"
ADVISING = "advising"
FAILED = "failed"
LATE = "late"
STATES = (CLEAR, WARNING, ACTING, ADVISING, FAILED, LATE)
_TOLD = 3  # threats, and moves, in a sentence


class Threat(NamedTuple):
    """A limit that breaks if the guard does nothing from now on."""

    kind: str
    channel: str
    side: int  # 1 for an upper limit, -1 for a lower
    limit: float
    breaks_s: int  # from the run's start
    worst: float | None  # None if the channel would have no value
    averted: bool  # whether the guard's moves, made or planned, hold it throughout


class Move(NamedTuple):
    """A set-point that is changed, or should be."""

    setpoint: str
    asked: float  # by the controller, or else the plan
    given: float
    at_s: int  # the end of the step, or for advice the time by which to be there


class GuardNote(NamedTuple):
    """Of each step that is changed, each look ahead that finds a threat, and the first step after those."""

    time_s: int  # at the end of the step
    state: str
    threats: tuple[Threat, ...] = ()  # the soonest few, as of the last look ahead
    moves: tuple[Move, ...] = ()  # the largest first
    reason: str = ""  # of a failure

    @property
    def text(self) -> str:
        """A sentence: which limits break, and when; then what is moved, or should be."""
        if self.state in (FAILED, LATE):
            return f"the guard {'failed' if self.state == FAILED else 'was late'}, so nothing is changed: {self.reason}"
        threats = [self._threat_text(threat) for threat in self.threats]
        moves = [self._move_text(move) for move in self.moves]
        if not moves:
            moves = [
                "nothing needs moving yet" if any(it.averted for it in self.threats) else "no move is found that helps"
            ]
        if not threats:
            return f"handing back; {_listed(moves)}" if self.moves else "no limit is threatened"
        return f"{_listed(threats)}; {_listed(moves)}"

    def _threat_text(self, threat: Threat) -> str:
        minutes = round((threat.breaks_s - self.time_s) / 60)
        when = f"in {minutes} minute{'s' * (minutes > 1)}" if minutes > 0 else "now"
        if threat.worst is None:
            return f"{threat.channel} has no value {when}"
        passes = "rises above" if threat.side > 0 else "falls below"
        return f"{threat.channel} {passes} {_amount(threat.channel, threat.limit)} {when}"

    def _move_text(self, move: Move) -> str:
        amount = _amount(move.setpoint, move.given)
        if self.state == ACTING:
            return f"{'raised' if move.given > move.asked else 'lowered'} {move.setpoint} to {amount}"
        minutes = round((move.at_s - self.time_s) / 60)
        when = f" within {minutes} minutes" if minutes > 1 else ""
        return f"{'raise' if move.given > move.asked else 'lower'} {move.setpoint} to {amount}{when}"

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        lists = {"threats": [it._asdict() for it in self.threats], "moves": [it._asdict() for it in self.moves]}
        return {key: value for key, value in (self._asdict() | lists).items() if value}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "GuardNote":
        """The reverse of `to_dict`. Raises `ValueError` or `TypeError` for anything else."""
        threats = tuple(Threat(**row) for row in data.get("threats", ()))
        moves = tuple(Move(**row) for row in data.get("moves", ()))
        note = cls(**data)._replace(threats=threats, moves=moves)
        numbers = [note.time_s, *(value for move in moves for value in move[1:])]
        numbers += [value for threat in threats for value in (*threat[2:5], threat.worst or 0.0)]
        texts = [note.reason, *(move.setpoint for move in moves), *(text for it in threats for text in it[:2])]
        if note.state not in STATES or not all(map(isfinite, numbers)) or not all(type(text) is str for text in texts):
            raise ValueError("not a guard's note")
        return note


def _amount(name: str, value: float) -> str:
    return f"{value:.4g} {Channel('', '', name).unit}".rstrip()


def _listed(parts: list[str]) -> str:
    more = len(parts) - _TOLD
    return ", ".join(parts[:_TOLD]) + (f", and {more} more" if more > 0 else "")


class GuardTally:
    """Counts a run's notes for its summary."""

    def __init__(self) -> None:
        self.steps = Counter[str]()  # by state
        self.interventions = 0  # each is an unbroken stretch of changed steps
        self._threatened: set[str] = set()
        self._acting = False

    def add(self, note: GuardNote) -> None:
        """Take the notes in their order."""
        acting = note.state == ACTING
        self.interventions += acting and not self._acting
        self._acting = acting
        self.steps[note.state] += 1
        self._threatened.update(threat.channel for threat in note.threats)

    def summary(self) -> dict[str, Any]:
        """As docs/guard.md lists it."""
        return {
            "interventions": self.interventions,
            "changed_steps": self.steps[ACTING],
            "proposals": self.steps[ADVISING],
            "failed_steps": self.steps[FAILED],
            "late_steps": self.steps[LATE],
            "threatened": sorted(self._threatened),
        }

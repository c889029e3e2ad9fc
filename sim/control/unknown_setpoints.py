"""Set-points that an outside controller sent to no actuator, and that therefore did nothing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from hcng_base.errors import suggest

_NAMED = 5


@dataclass
class UnknownSetpoints:
    """How many there were in a run, and the first few names."""

    count: int = 0
    names: list[str] = field(default_factory=list)

    def add(self, names: Sequence[str]) -> None:
        """Those of one step."""
        self.count += len(names)
        self.names = list(dict.fromkeys([*self.names, *names]))[:_NAMED]

    def summary(self, actuators: Collection[str]) -> dict[str, Any]:
        """The count, and if it is not zero, advice on each name."""
        advice = {"unknown_setpoint_names": {name: suggest(name, actuators) for name in self.names}}
        return {"unknown_setpoints": self.count} | (advice if self.count else {})

"""Rewording the lower layers' messages for the terminal.

Below this package, a message names an option as Python does, in backticks. The terminal shows its flag:

    `time_limit_s`                  --time-limit-s
    `solver="auto"`                 --solver auto
    `overwrite=True`                --overwrite
    `plan=None`                     --controller none
    `robust=False`                  --no-robust
    `Publisher("tcp://HOST:PORT")`  --publish tcp://HOST:PORT
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from hcng_base.errors import InputError

# Python's name, and the flag that stands for it, where one does not follow from the other.
_ALIASES = {
    "clients": "--client",
    "patterns": "--channel",
    "timeout_s": "--timeout",
    "ControllerLink": "--controller",
    "Publisher": "--publish",
}
# A user's own text, which messages give as `repr` does. The apostrophe in "a run's" opens nothing.
_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
_PARAMETER = r"(?<![^\s(])`(?P<name>\w+)(?:=(?P<value>[^`\n]+)|\((?P<argument>[^`\n]+)\))?`(?![\w/])"


class Flag(NamedTuple):
    """How an option is spelt, and how it is switched off if it can be."""

    on: str
    off: str | None

    def given(self, value: str | None) -> str:
        """The flag with a value that is written as in Python, or alone."""
        if value is None or value == "True":
            return self.on
        if value in ("False", "None"):
            return self.off or f"no {self.on}"
        unquoted = value.strip("\"'")
        return f"{self.on} {unquoted}"


class FlagTranslator:
    """Turns the parameters that a message names into flags. It knows none until it is told to `learn` a command's."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        """`arguments` are what the user typed. A message may repeat one, such as a path, without quotes."""
        typed = {part for argument in arguments for part in (argument, *re.split("[=#]", argument)) if "`" in part}
        kept = [re.escape(text) for text in sorted(typed, key=len, reverse=True)]
        self._pattern = re.compile("|".join([*kept, _QUOTED, _PARAMETER]))
        self._flags: dict[str, Flag] = {}

    def learn(self, command: Any) -> None:
        """Add the options of a Typer command. They replace any of the same name that were learnt before."""
        for option in command.params:
            spelling = option.opts[0]
            if not spelling.startswith("--"):
                continue  # a positional argument
            flag = Flag(spelling, next(iter(option.secondary_opts), None))
            aliases = [name for name, its_flag in _ALIASES.items() if its_flag == spelling]
            for name in (option.name, spelling.removeprefix("--").replace("-", "_"), *aliases):
                self._flags[name] = flag

    def translate(self, message: str) -> str:
        """The message with flags. A user's own text, and a word in backticks that is no option, stay as they are."""
        return self._pattern.sub(self._replacement, message)

    def _replacement(self, found: re.Match[str]) -> str:
        if found[0] == "`plan=None`":  # leaving out --plan would not do: the command would then make one
            return "--controller none"
        flag = self._flags.get(found["name"])
        if flag is None:
            return found[0]
        return flag.given(found["value"] or found["argument"])


def flag_of(name: str, value: object = None) -> str:
    """The flag of one of the commands' own parameters, in its `--no-` form if the value is False."""
    prefix = "--no-" if value is False else "--"
    return prefix + name.replace("_", "-")


@contextmanager
def passed_as(**options: str) -> Iterator[None]:
    """Say which option each parameter came from, where its name alone cannot: `passed_as(address="modbus")`."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for parameter, option in options.items():
            if message.startswith(f"`{parameter}`"):
                message = f"`{option}`" + message.removeprefix(f"`{parameter}`")
        raise InputError(message) from None

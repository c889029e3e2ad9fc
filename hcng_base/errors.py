"""How bad input is reported."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, the place and the remedy."""

    @classmethod
    def listing(cls, origin: object, faults: list[str]) -> "InputError":
        """One error for all the faults found in a file."""
        if len(faults) == 1:
            return cls(f"{origin}: {faults[0]}")
        return cls("\n  - ".join([f"{origin} has {len(faults)} faults:", *faults]))


class NoPlanError(RuntimeError):
    """No plan keeps every limit, or the solver failed. The message says which, and what to try."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest match, or else the choices."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(wrong.casefold(), folded, n=1)
    if close:
        return f"did you mean {folded[close[0]]!r}?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")

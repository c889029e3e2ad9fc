"""How cases, plans and results show themselves in a terminal or a notebook, and their tables as DataFrames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from hcng_base.errors import InputError, suggest

if TYPE_CHECKING:
    from pandas import DataFrame


class Overview(NamedTuple):
    """A title, and a few lines of text by their labels. Empty lines are left out."""

    title: str
    lines: dict[str, str]


class Readable:
    """Gives a class that has an `_overview` a short `repr`, and a table in a notebook."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines = self._overview()
        width = max(map(len, lines))
        return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in lines.items() if text)])

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        title, lines = self._overview()
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in lines.items()
            if text
        )
        return f"<div><strong>{escape(title)}</strong><table>{''.join(rows)}</table></div>"


class ReadableDict(Readable, dict[str, Any]):
    """A summary. It is the dict that it holds, also when it is printed."""

    def __str__(self) -> str:
        return dict.__repr__(self)


def figure(value: float | None, form: str) -> str:
    """A number in a format such as ",.0f". A summary has None for one that is not known."""
    return "unknown" if value is None else format(value, form)


def chosen_table(name: str, makers: Mapping[str, Callable[[], "DataFrame"]]) -> "DataFrame":
    """Make the table of this name."""
    if not isinstance(name, str) or name not in makers:
        raise InputError(f"there is no table {name!r}; {suggest(str(name), makers)}")
    return makers[name]()


def by_time(time_s: Iterable[float], values: Any, columns: Sequence[str] | None = None) -> "DataFrame":
    """A copy of `values`, indexed by the time since the start. They are a dict of columns, or else rows."""
    import pandas as pd  # takes a while, and most commands never need it

    index = pd.to_timedelta(list(time_s), unit="s").rename("time")
    return pd.DataFrame(values, index=index, columns=columns, copy=True)

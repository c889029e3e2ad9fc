"""Pieces of HTML. A plain string is always escaped, so a user's name cannot become markup."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is already safe."""

    __slots__ = ()


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, css: str = "", **attributes: str) -> Html:
    """`css` is the class. Underscores in an attribute's name become hyphens, and empty attributes are left out."""
    pairs = {"class": css, **attributes}.items()
    opening = "".join(f' {key.replace("_", "-")}="{escape(value)}"' for key, value in pairs if value)
    return Html(f"<{name}{opening}>{join(children)}</{name}>")


def note(*sentences: str) -> Html:
    return tag("p", " ".join(filter(None, sentences)), css="note")


def alarm(text: str, when: bool = True) -> Html:
    """Text that stands out by weight as well as by colour."""
    return tag("strong", text, css="alarm") if when else join([text])


def verdict(headline: str, detail: str, *, abnormal: bool) -> Html:
    return tag(
        "div", tag("p", headline, css="headline"), note(detail), css="verdict abnormal" if abnormal else "verdict"
    )


def tile(label: str, value: str, detail: str = "", *, abnormal: bool = False) -> Html:
    """One headline figure, for `tiles`."""
    return tag("div", tag("dt", label), tag("dd", alarm(value, abnormal), css="value"), tag("dd", detail))


def tiles(figures: Iterable[Html]) -> Html:
    return tag("dl", *figures, css="tiles")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Html:
    """Columns after the first `text_columns` hold numbers, and are aligned to the right."""

    def row(name: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(name, cell, css="number" if k >= text_columns else "") for k, cell in enumerate(cells)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), css="scrolls", tabindex="0")


def folded(label: str, *content: str) -> Html:
    return tag("details", tag("summary", label), *content)

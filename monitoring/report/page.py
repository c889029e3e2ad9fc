"""The shell of a page: one file that holds its styles, its script and plotly.js, and may load nothing else."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from hcng_base.files import write_text
from monitoring.report.markup import Html, tag

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
)


class Section(NamedTuple):
    title: str
    content: Sequence[str]

    @property
    def anchor(self) -> str:
        return "-".join(self.title.lower().split())


def write_page(path: Path, title: str, subtitle: str, lead: Sequence[str], sections: Sequence[Section]) -> Path:
    """`lead` comes first, under the title. Sections with no content are left out."""
    shown = [section for section in sections if section.content]
    links = (tag("a", section.title, href=f"#{section.anchor}") for section in shown)
    body = tag(
        "body",
        tag("header", tag("h1", title), tag("p", subtitle, css="note"), *lead),
        tag("nav", tag("div", *links), tag("button", "Reset zoom", id="reset-zoom", hidden="hidden")),
        tag("noscript", "The charts need JavaScript."),
        tag("main", *(tag("section", tag("h2", it.title), *it.content, id=it.anchor) for it in shown)),
        tag("script", _asset("plotly", "package_data/plotly.min.js")),
        tag("script", _asset(__package__, "page.js")),
    )
    head = tag("head", _HEAD, tag("title", f"{title} · hcng-sim"), tag("style", _asset(__package__, "page.css")))
    write_text(path, f"<!doctype html>\n{tag('html', head, body, lang='en')}\n")
    return path


def _asset(package: str, name: str) -> Html:
    return Html(files(package).joinpath(name).read_text(encoding="utf-8"))

"""MATLAB source cut into statements, none of which is run."""

import re
from collections.abc import Iterator

_TOKENS = re.compile(
    r"""(?P<comment>[%#].*)|(?P<continued>\.\.\..*\n?)|'[^'\n]*'|"[^"\n]*"|[][{}();\n]|(?:[^][{}();\n%#'".]|\.(?!\.\.))+|."""
)


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement, without its comments, and the line on which it starts."""
    line = first = 1
    depth = 0
    pieces = list[str]()
    for token in _TOKENS.finditer(_without_block_comments(text) + "\n"):
        piece = " " if token.lastgroup else token[0]
        depth += (piece in "[{(") - (piece in "]})")
        if piece in ";\n" and depth <= 0:
            if pieces:
                yield first, "".join(pieces).strip()
            depth = 0
            pieces = []
        elif pieces or piece.strip():
            first = first if pieces else line
            pieces.append(piece)
        line += token[0].endswith("\n")
    if pieces:
        yield first, "".join(pieces).strip()


def _without_block_comments(text: str) -> str:
    depth = 0
    lines = []
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() in ("%}", "#}")
    return "\n".join(lines)

"""HTML in which all text is escaped unless it was itself made here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

_ROWS_SHOWN = 10


class Html(str):
    __slots__ = ()


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """A trailing underscore lets an attribute be named as a Python keyword is."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{joined(children)}</{name}>")


def table(
    head: Sequence[str], rows: Sequence[Sequence[str]], *, texts: int = 1, fold: bool = True
) -> Html:
    """The first `texts` columns hold words and the others numbers. A long table is folded."""

    def line(cell: str, values: Sequence[str], kind: str = "") -> Html:
        cells = (
            tag(cell, value, class_="text" if index < texts else "number")
            for index, value in enumerate(values)
        )
        return tag("tr", *cells, class_=kind)

    folded = fold and len(rows) > _ROWS_SHOWN + 2
    body = (
        line("td", row, "more" if folded and index >= _ROWS_SHOWN else "")
        for index, row in enumerate(rows)
    )
    content = tag("table", tag("thead", line("th", head) if head else ""), tag("tbody", *body))
    button = tag("button", f"Show all {len(rows)}", type="button") if folded else ""
    return tag("div", tag("div", content, class_="scroll"), button, class_="table")

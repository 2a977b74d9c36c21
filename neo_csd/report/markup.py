"""HTML in which every plain string stays text."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_VOID = ("img", "input")
# Control characters, lone surrogates from file names, and marks that reorder the text around them.
_UNPRINTABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Html:
    """Finished markup. Only this module makes it, so nothing else can forget to escape."""

    text: str


Content = Html | str | None


@dataclass(frozen=True)
class Section:
    """One titled part of the page."""

    title: str
    content: Sequence[Content]


@dataclass(frozen=True)
class Contents:
    """All that a page says."""

    title: str
    kind: str
    headline: str | None
    description: str | None
    warning: str | None
    sections: list[Section]


def join(parts: Iterable[Content]) -> Html:
    """Put markup and text one after another, leaving out None."""
    return Html("".join(p.text if isinstance(p, Html) else _escape(p) for p in parts if p))


def tag(name: str, /, *children: Content, **attributes: object) -> Html:
    """Make an element. In attribute names, ``class_`` is class and ``data_x`` is data-x."""
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escape(str(value))}"'
        for key, value in attributes.items()
    )
    end = "" if name in _VOID else f"{join(children).text}</{name}>"
    return Html(f"<{name}{spelt}>{end}")


def paragraph(*children: Content) -> Html:
    """Make a paragraph."""
    return tag("p", *children)


def notice(text: str) -> Html:
    """Make a paragraph that stands out, for what is missing or needs care."""
    return tag("p", text, class_="notice")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Make a table, which scrolls sideways on a narrow screen."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="table")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """Make a list of names and values."""
    return tag("dl", *(join([tag("dt", name), tag("dd", value)]) for name, value in pairs))


def folded(summary: str, *children: Content) -> Html:
    """Make a part that opens on request."""
    return tag("details", tag("summary", summary), *children)


def side_by_side(*children: Content) -> Html:
    """Lay parts out in two columns, or in one on a narrow screen."""
    return tag("div", *children, class_="panels")


def png_address(data: bytes) -> str:
    """Give an address that holds a PNG itself."""
    return "data:image/png;base64," + base64.b64encode(data).decode()


def _escape(text: str) -> str:
    return html.escape(_UNPRINTABLE.sub("\ufffd", text))

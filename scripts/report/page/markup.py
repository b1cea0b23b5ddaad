"""Builds HTML so that text stays text: whatever is not an Html is escaped on the way in."""
from __future__ import annotations

import html
import re
from typing import Iterable, Sequence, Union


class Html(str):
    """Markup that is safe as it stands."""


Content = Union[str, Iterable["Content"]]


def join(*parts: Content) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part)
                        if isinstance(part, str) else join(*part) for part in parts))


def tag(element: str, *parts: Content, **attributes: str) -> Html:
    """`element` may end in classes, as "td.number" does. aria_label stands for aria-label."""
    name, *classes = element.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    written = "".join(f' {key.replace("_", "-")}="{html.escape(value)}"'
                      for key, value in attributes.items())
    return Html(f"<{name}{written}>{join(*parts)}</{name}>")


def breakable(name: str) -> Html:
    """A spec or a path, which a line may break in after a colon or slash."""
    return Html(re.sub("(?<=[:/])(?=.)", "<wbr>", join(name)))


def series(parts: Sequence[Content], joiner: str = "and") -> Html:
    """a, b and c."""
    gaps = [", "] * (len(parts) - 2) + [f" {joiner} "] * (len(parts) > 1) + [""]
    return join(zip(parts, gaps))


def table(head: Content, *bodies: Content, kind: str = "") -> Html:
    """It scrolls sideways in a narrow window."""
    return tag("div.scroll", tag(f"table.{kind}" if kind else "table", tag("thead", head),
                                 (tag("tbody", body) for body in bodies)), tabindex="0")


def header(*names: str) -> Html:
    return tag("tr", (tag("th", name, scope="col") for name in names))


def fold(summary: Content, *parts: Content) -> Html:
    return tag("details", tag("summary", summary), *parts)

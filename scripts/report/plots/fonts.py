"""Sets matplotlib up for print, and measures and breaks text so that it fits. Sizes are points."""
from __future__ import annotations

import functools
import re
from typing import Any, Iterable

import matplotlib
from matplotlib import font_manager, ft2font

from ..styles import INK

TEXT_PT, SMALL_PT, TITLE_PT = 7.0, 6.5, 7.5
LEADING = 1.25
FACE = "DejaVu Sans"  # comes with matplotlib

SETTINGS = {
    # A reader without DejaVu Sans gets Verdana, which has nearly the same widths.
    "font.sans-serif": [FACE, "Verdana"], "font.size": TEXT_PT, "text.color": INK,
    "text.parse_math": False, "text.hinting": "none",
    "pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "alloclab",
    "lines.solid_capstyle": "butt",
}


@functools.lru_cache(maxsize=None)
def _face(bold: bool) -> Any:
    wanted = font_manager.FontProperties(family=[FACE], weight="bold" if bold else "normal")
    face = ft2font.FT2Font(font_manager.findfont(wanted))
    face.set_size(100, 72)
    return face


def _fallbacks(missing: set[str]) -> list[str]:
    """Installed TrueType families that hold some of `missing`, from which those are removed."""
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: str(font.name)):
        is_plain = font.style == "normal" and font.weight == 400 and font.fname.endswith(".ttf")
        if not missing or not is_plain or font.name.startswith(("cm", "Last Resort")):
            continue
        try:
            face = ft2font.FT2Font(font.fname)
        except (OSError, RuntimeError):
            continue  # matplotlib's list of fonts outlives the fonts
        if held := {letter for letter in missing if face.get_char_index(ord(letter))}:
            missing -= held
            families.append(font.name)
    return families


def configure(texts: Iterable[str]) -> str:
    """Discards the user's matplotlibrc. Returns the letters of `texts` that no font can draw."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(SETTINGS)
    missing = {letter for letter in set("".join(texts))
               if not _face(False).get_char_index(ord(letter))}
    matplotlib.rcParams["font.family"] = ["sans-serif", *_fallbacks(missing)]
    return "".join(sorted(missing))


@functools.lru_cache(maxsize=None)
def _advance(letter: str, bold: bool) -> float:
    """In ems. A letter from another font is taken to be square, as CJK letters are."""
    if not _face(bold).get_char_index(ord(letter)):
        return 1.0
    return float(_face(bold).load_char(ord(letter)).linearHoriAdvance) / 65536 / 100


def width(text: str, size: float = TEXT_PT, bold: bool = False) -> float:
    return size * sum(_advance(letter, bold) for letter in text)


def elide(text: str, room: float, size: float = TEXT_PT, bold: bool = False) -> str:
    if width(text, size, bold) <= room:
        return text
    text = text[:int(room)]
    while text and width(text + "…", size, bold) > room:
        text = text[:-1]
    return text + "…"


def wrap(text: str, room: float, most: int, size: float = TEXT_PT, bold: bool = False) -> list[str]:
    """Breaks after a space, colon or slash where it can. Line number `most` ends in … if cut."""
    lines = [""]
    for word in re.findall(r"[^ :/]*[ :/]?", text[:2000]):
        for piece in [word] if width(word, size, bold) <= room else word:
            if len(lines) < most and width(lines[-1] + piece.rstrip(), size, bold) > room:
                lines.append("")
            lines[-1] += piece
    return [elide(line.rstrip(), room, size, bold) for line in lines]

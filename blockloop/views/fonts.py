"""Fonts for the scripts that matplotlib's own font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from ..errors import shorten, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontEntry

REGULAR_WEIGHT = 400
_BOX_FONT = "lastresort"  # It has every letter, but only as a box.


def fall_back_on_installed_fonts(figure: "Figure") -> None:
    """Give each text further fonts for the letters that its own lacks, and warn of those that no font has."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    unwritten: list[str] = []
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own_letters = _letters_in(findfont(text.get_fontproperties()))
        lacking = [letter for letter in text.get_text() if letter.isprintable() and letter not in own_letters]
        families = {letter: _family_with(letter) for letter in lacking}
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families.values())])))
        unwritten += [letter for letter, family in families.items() if family is None]

    if unwritten:
        letters = shorten("".join(dict.fromkeys(unwritten)), 24)
        warn(f"no installed font has {letters}, so the picture shows boxes. Install one that does, such as Noto Sans.")


@cache
def _letters_in(path: str) -> frozenset[str]:
    """The letters that a font file can draw at any size."""
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(map(chr, font.get_charmap())) if font.scalable else frozenset()


@cache
def _family_with(letter: str) -> str | None:
    return next((font.name for font in _installed_fonts() if letter in _letters_in(font.fname)), None)


@cache
def _installed_fonts() -> list["FontEntry"]:
    """One font of each family, those without serifs first."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # matplotlib lists the fonts once, and does not notice those that are installed later.
    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)

    by_family: dict[str, FontEntry] = {}
    for font in sorted(fontManager.ttflist, key=_distance_from_regular):
        if _BOX_FONT not in font.name.replace(" ", "").lower():
            by_family.setdefault(font.name, font)
    return sorted(by_family.values(), key=lambda font: ("Sans" not in font.name, font.name))


def _distance_from_regular(font: "FontEntry") -> tuple[bool, int]:
    weight = font.weight if isinstance(font.weight, int) else REGULAR_WEIGHT
    return font.style != "normal", abs(weight - REGULAR_WEIGHT)

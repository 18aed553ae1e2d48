"""Plots in scripts that matplotlib's own font lacks."""

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image

import blockloop as bl
from blockloop.views import fonts
from tests.helpers.support import wired

LETTER = "\U00030edd"  # A Chinese character so rare that hardly a font has it.


def write_font(path):
    """A font whose one letter is a filled square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord(LETTER): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)


@pytest.fixture
def installed(monkeypatch):
    """The paths of the fonts that are installed besides matplotlib's own. matplotlib has not listed them yet."""
    paths = []
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._installed_fonts.cache_clear()
    fonts._family_with.cache_clear()
    yield paths
    fonts._installed_fonts.cache_clear()
    fonts._family_with.cache_clear()


def has_dark_square(path, side=12):
    is_dark = image.imread(path)[..., :3].max(axis=2) < 0.6
    return np.lib.stride_tricks.sliding_window_view(is_dark, (side, side)).all(axis=(2, 3)).any()


def test_a_name_is_written_in_an_installed_font_that_has_its_letters(installed, tmp_path):
    write_font(tmp_path / "squares.ttf")
    installed.append(str(tmp_path / "squares.ttf"))
    diagram = wired({LETTER: bl.Step()}, stop=1)
    bl.simulate(diagram).plot(path=tmp_path / "plot.png")
    bl.draw(diagram, tmp_path / "drawing.png")
    assert has_dark_square(tmp_path / "plot.png")
    assert has_dark_square(tmp_path / "drawing.png")


def test_letters_that_no_font_has_are_named(installed, tmp_path):
    with pytest.warns(bl.BlockloopWarning, match="no installed font has '温度'"):
        bl.simulate(wired({"温度": bl.Step()}, stop=1)).plot(path=tmp_path / "plot.png")
    assert not has_dark_square(tmp_path / "plot.png")

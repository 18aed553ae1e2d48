"""The blocks that the palette offers."""

from importlib.metadata import entry_points

from ..blocks import catalogue
from ..blocks.base import user_defined
from ..blocks.naming import ENTRY_POINTS, shortest_name, user_class
from . import forms
from .replies.canvas import PaletteEntry


def palette_entries() -> list[PaletteEntry]:
    for offer in entry_points(group=ENTRY_POINTS):
        user_class(offer.name)  # This imports it.
    families = catalogue.families(user_defined.values())
    return [
        {"type": shortest_name(kind), "family": family, "equation": catalogue.sentences_of(kind)[0]}
        for family, kinds in families.items()
        for kind in kinds
        if forms.fits_in_a_file(kind) and kind._role_ != "placeholder"
    ]

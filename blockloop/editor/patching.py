"""Writing new data into a file's old text, so that whatever has not changed keeps its layout and its comments."""

import json
import re
from difflib import SequenceMatcher
from typing import NamedTuple

from ..blocks.parameters import Stated
from ..graph.reading import parse, without_comments
from ..graph.writing import as_text
from .levels import Data

_DECODER = json.JSONDecoder(strict=False)
_SPACE = re.compile(r"\s*")
_MARGIN = re.compile(r"\n[ \t]*")
_TO_MEMBER = re.compile(r"[\s,]*")
_TO_VALUE = re.compile(r"\s*:\s*")
_REST_OF_LINE = re.compile(r"(?:[ \t]|/\*.*?\*/|(?://|#)[^\n]*+)*+(?=\n)", re.DOTALL)


class _WrittenMember(NamedTuple):
    """A member of an object or a list, with the text around it. The comma belongs between `value` and `remark`."""

    lead: str  # the line break, the comments and the indentation before it
    label: str  # its key and the colon; empty in a list
    value: str
    remark: str  # a comment at the end of its line


class _WrittenContainer(NamedTuple):
    members: list[_WrittenMember]
    has_trailing_comma: bool
    closing: str  # what stands before the closing bracket


def _one_line(value: Stated) -> str:
    return json.dumps(value, ensure_ascii=False)


def _end_of(pattern: re.Pattern[str], text: str, start: int = 0) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start


def _taken_apart(text: str) -> _WrittenContainer:
    """The members in the text of an object or a list that has some."""
    plain = without_comments(text)
    with_commas = without_comments(text, keeps_commas=True)
    members = []
    start = _end_of(_SPACE, plain, 1)
    lead = text[1:start]
    while True:
        value_start = start
        if text.startswith("{"):
            value_start = _end_of(_TO_VALUE, plain, _DECODER.raw_decode(plain, start)[1])
        end = _DECODER.raw_decode(plain, value_start)[1]
        next_start = _end_of(_TO_MEMBER, plain, end)

        comma = with_commas.find(",", end, next_start)
        gap = text[end:next_start] if comma < 0 else text[end:comma] + text[comma + 1 : next_start]
        remark = gap[: _end_of(_REST_OF_LINE, gap)]
        members.append(_WrittenMember(lead, text[start:value_start], text[value_start:end], remark))
        lead = gap.removeprefix(remark)
        start = next_start
        if start == len(text) - 1:
            return _WrittenContainer(members, comma >= 0, lead)


def _counterparts(old: list[str], new: list[str]) -> dict[int, int]:
    """For each new item that is an old one, or stands in the place of one, the index of that."""
    pairs: dict[int, int] = {}
    for _, old_start, old_end, new_start, new_end in SequenceMatcher(None, old, new).get_opcodes():
        pairs.update(zip(range(new_start, new_end), range(old_start, old_end)))
    return pairs


class _Patcher:
    """`indent` is the file's step of indentation, if it gives every member a line, as most programs do."""

    def __init__(self, indent: str | None) -> None:
        self._indent = indent

    def _written(self, value: Stated, margin: str) -> str:
        """A value that has no text yet. `margin` is a line break and the indentation, or empty within a line."""
        if self._indent is None or not margin:
            return _one_line(value)
        return json.dumps(value, ensure_ascii=False, indent=self._indent).replace("\n", margin)

    def patched(self, text: str, old: Stated, new: Stated, margin: str) -> str:
        if _one_line(old) == _one_line(new):
            return text
        is_object = isinstance(old, dict) and isinstance(new, dict)
        if not (old and new and (is_object or (isinstance(old, list) and isinstance(new, list)))):
            return self._written(new, margin)

        container = _taken_apart(text)
        old_values, new_values = (list(side.values()) if is_object else side for side in (old, new))
        old_names, new_names = (list(map(_one_line, side)) for side in (old, new))  # keys, or a list's members
        counterparts = _counterparts(old_names, new_names)

        parts = []
        for index, value in enumerate(new_values):
            # A member is indented like the one that stood in its place.
            usual_lead = container.members[min(index, len(old) - 1)].lead
            own_margin = "".join(_MARGIN.findall(usual_lead)[-1:])
            spacing = own_margin or (" " if index or usual_lead else "")
            label = f"{new_names[index]}: " if is_object else ""
            member = _WrittenMember(spacing, label, "", "")

            if (place := counterparts.get(index)) is None:
                member = member._replace(value=self._written(value, own_margin))
            else:
                earlier = container.members[place]
                member = _WrittenMember(
                    earlier.lead if place == index or earlier.lead.strip() or "\n" in earlier.lead else member.lead,
                    earlier.label if old_names[place] == new_names[index] else label,
                    self.patched(earlier.value, old_values[place], value, own_margin),
                    earlier.remark,
                )
            parts.append(member)
        return text[0] + _joined(container._replace(members=parts)) + text[-1]


def _joined(container: _WrittenContainer) -> str:
    members = container.members
    text = ""
    for member, follower in zip(members, [*(later.lead for later in members[1:]), container.closing]):
        has_comma = member is not members[-1] or container.has_trailing_comma
        text += member.lead + member.label + member.value + ("," if has_comma else "") + member.remark
        if member.remark.strip() and not follower.startswith("\n"):  # The comment would swallow what follows.
            text += "\n"
    return text + container.closing


def _indent_of(text: str, data: Stated) -> str | None:
    indent = re.match(r"\s*\{\n([ \t]+)", text)
    is_spread = indent and text.count("\n") >= json.dumps(data, indent=1).count("\n")
    return indent[1] if indent and is_spread else None


def rewritten(text: str, data: Data) -> str:
    """The text of a diagram file, changed no more than it takes to hold this data."""
    old = parse(text)
    if text == as_text(old):  # The file stays as `Diagram.save` writes it.
        return as_text(data)
    plain = without_comments(text, keeps_commas=True)
    start = _end_of(_SPACE, plain)
    end = len(plain.rstrip())
    return text[:start] + _Patcher(_indent_of(text, old)).patched(text[start:end], old, data, "\n") + text[end:]

"""Writes the page's types from the server's: `python -m blockloop.editor.typescript`."""

import inspect
import json
import pkgutil
import textwrap
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NotRequired, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from ..blocks.parameters import Annotation
from . import registry, replies
from .service import EditorService

TARGET = Path(__file__).parents[2] / "editor" / "src" / "types.ts"
HEADER = "// Written by `python -m blockloop.editor.typescript`, from the server's types. Change those instead."
_PLAIN = {
    str: "string",
    int: "number",
    float: "number",
    bool: "boolean",
    bytes: "ArrayBuffer",
    type(None): "null",
    object: "unknown",
    Any: "unknown",
}


def _object(members: Mapping[str, str], indent: str = "") -> str:
    if not members:
        return "Record<string, never>"
    lines = "".join(f"{indent}  {name}: {text};\n" for name, text in members.items())
    return f"{{\n{lines}{indent}}}"


def _comment(kind: type) -> str:
    """The docstring that the class has been given, as a comment."""
    text = inspect.cleandoc(vars(kind).get("__doc__") or "")
    if not text or issubclass(kind, tuple):
        return ""
    return f"/**\n{textwrap.indent(text, ' * ')}\n */\n" if "\n" in text else f"/** {text} */\n"


class TypeWriter:
    """Translates annotations, and keeps a declaration for each named type that it meets."""

    def __init__(self, aliases: Mapping[str, Annotation]) -> None:
        self._aliases = aliases
        self.declarations: dict[str, str] = {}
        for name, annotation in aliases.items():
            self.declarations[name] = f"export type {name} = {self._spelled_out(annotation)};"

    def text(self, annotation: Annotation) -> str:
        names = (name for name, aliased in self._aliases.items() if aliased == annotation)
        return next(names, None) or self._spelled_out(annotation)

    def _spelled_out(self, annotation: Annotation) -> str:
        origin = get_origin(annotation)
        arguments = get_args(annotation)
        if origin is None:
            return _PLAIN.get(annotation) or self._declared(annotation)
        if origin is Literal:
            return " | ".join(map(json.dumps, arguments))
        if origin in (typing.Union, types.UnionType):
            return " | ".join(dict.fromkeys(map(self.text, arguments)))
        if origin in (NotRequired, typing.Annotated):
            return self.text(arguments[0])
        if origin in (dict, Mapping):
            return f"Record<string, {self.text(arguments[1])}>"
        if origin is tuple and ... not in arguments:
            return f"[{', '.join(map(self.text, arguments))}]"
        if origin in (list, tuple, Sequence):
            member = self.text(arguments[0])
            return f"({member})[]" if " | " in member else f"{member}[]"
        raise TypeError(f"The page has no type for {annotation}.")

    def _declared(self, kind: Annotation) -> str:
        """The name of a TypedDict, a NamedTuple or a pydantic model."""
        name = kind.__name__
        if name not in self.declarations:
            self.declarations[name] = ""  # It may hold members of its own type.
            self.declarations[name] = f"{_comment(kind)}export type {name} = {self._members(kind)};"
        return name

    def _members(self, kind: Annotation) -> str:
        if issubclass(kind, BaseModel):
            hints = {name: field.annotation for name, field in kind.model_fields.items()}
            optional = {name for name, field in kind.model_fields.items() if not field.is_required()}
        else:
            hints = get_type_hints(kind)
            optional = getattr(kind, "__optional_keys__", set())
        if issubclass(kind, tuple):
            return f"[{', '.join(f'{name}: {self.text(hint)}' for name, hint in hints.items())}]"
        return _object({name + "?" * (name in optional): self.text(hint) for name, hint in hints.items()})

    def table(self, name: str, functions: Mapping[str, Callable[..., Any]], has_replies: bool = True) -> str:
        """The arguments and the reply of each function. The server supplies the first argument."""
        rows = {}
        for key, function in sorted(functions.items()):
            hints = get_type_hints(inspect.unwrap(function))
            given = {}
            for parameter in list(inspect.signature(function).parameters.values())[1:]:
                mark = "" if parameter.default is parameter.empty else "?"
                given[parameter.name + mark] = self.text(hints[parameter.name])
            if has_replies:
                rows[key] = _object({"given": _object(given, "    "), "reply": self.text(hints["return"])}, "  ")
            else:
                rows[key] = _object(given, "  ")
        return f"export type {name} = {_object(rows)};"


def page_types() -> str:
    """The text of the page's `types.ts`."""
    modules = [import_module(f"{replies.__name__}.{found.name}") for found in pkgutil.iter_modules(replies.__path__)]
    writer = TypeWriter({name: vars(module)[name] for module in modules for name in inspect.get_annotations(module)})
    for module in modules:
        for member in vars(module).values():
            if typing.is_typeddict(member):
                writer.text(member)

    tables = [
        writer.table("Requests", {name: getattr(EditorService, name) for name in EditorService.REQUESTS}),
        writer.table("Edits", registry.edit.functions, has_replies=False),
        writer.table("Queries", registry.query.functions),
        writer.table("Tasks", registry.task.functions),
    ]
    declarations = [text for _, text in sorted(writer.declarations.items())]
    return "\n\n".join([HEADER, *declarations, *tables]) + "\n"


if __name__ == "__main__":
    TARGET.write_text(page_types(), encoding="utf-8", newline="\n")

"""The package's modules keep to one another's public names, and form no circle."""

import ast
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import networkx as nx

from tests.helpers.support import PACKAGE, imports

PUBLIC = {"_replace", "_fields", "_asdict", "_exit"}  # of named tuples, and of the module os
# numba has no public way to cache an entry's callees apart, or to optimise them less. Its version is limited for that.
NUMBA = {"_load_overload", "_definitions", "_final_module", "_linking_libraries", "_tm"}


def is_private(name):
    """A name with an underscore at its end too is a hook that other modules are meant to call."""
    return name.startswith("_") and not name.endswith("_") and name not in PUBLIC | NUMBA


def test_no_module_uses_a_private_name_of_another():
    strangers = []
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        own |= {
            node.attr for node in attributes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        }
        used = {node.attr for node in attributes} | {node.name for node in nodes if isinstance(node, ast.alias)}
        strangers += [(path.name, name) for name in used - own if is_private(name)]
    assert strangers == []


def is_among(source, target, patterns):
    """Whether an import matches one of import-linter's patterns."""
    modules = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in (source, target)]
    return any(fnmatch(" -> ".join(modules), pattern) for pattern in patterns)


def test_only_the_exceptions_to_the_layers_close_a_circle_of_imports():
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    exceptions = settings["tool"]["importlinter"]["contracts"][0]["ignore_imports"]
    edges = [(path, used) for path, all_used in imports().items() for used in all_used]
    graph = nx.DiGraph([edge for edge in edges if not is_among(*edge, exceptions)])
    assert [
        sorted(path.name for path in circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1
    ] == []

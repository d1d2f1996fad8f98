"""Imports go one way, in Python and in Rust."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def require_order(graph):
    assert len(graph) > 20
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter({name: own - {name} for name, own in graph.items()}).prepare()


def test_python_modules_have_no_cycle():
    files = {
        ".".join(path.relative_to(ROOT / "python").with_suffix("").parts): path
        for path in (ROOT / "python").rglob("*.py")
    }
    graph = {}
    for name, path in files.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                for alias in node.names:
                    inner = f"{base}.{alias.name}"
                    places = inner, f"{inner}.__init__", base, f"{base}.__init__"
                    if not inner.endswith("._native"):
                        graph[name] |= set([place for place in places if place in files][:1])
    require_order(graph)


def test_rust_files_have_no_cycle():
    """A folder's mod.rs lists its files, so only imports between other files count."""
    source, graph = ROOT / "rust/core/src", {}
    for path in source.rglob("*.rs"):
        code = path.read_text("utf-8").split("#[cfg(test)]")[0]
        folders = {"crate": source, "super": path.parent}
        graph[path] = {
            folders[start] / f"{name}.rs"
            for start, name in re.findall(r"^use (crate|super)::(\w+)", code, re.MULTILINE)
        }
    require_order(graph)

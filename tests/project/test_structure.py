"""Imports run one way."""

import ast

import networkx as nx
from helpers import ROOT

# Each may import only those before it.
ORDER = [
    "errors",
    "arrays",
    "files",
    "inp",
    "engine",
    "parallel",
    "spec",
    "model",
    "assets",
    "cases",
    "limits",
    "costs",
    "problem",
    "simulation",
    "baseline",
    "verdict",
    "programme",
    "search",
    "report",
    "study",
    "batch",
    "cli",
]


def test_imports_run_one_way():
    for path in (ROOT / "inpdesign").rglob("*.py"):
        package = path.relative_to(ROOT / "inpdesign").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if (
                package in ORDER
                and isinstance(node, ast.ImportFrom)
                and node.module.startswith("inpdesign.")
            ):
                assert ORDER.index(node.module.split(".")[1]) <= ORDER.index(package), (
                    f"{path}: {node.module}"
                )


def test_no_modules_import_each_other_in_a_circle():
    graph = nx.DiGraph()
    for path in (ROOT / "inpdesign").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("inpdesign."):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                modules = (n for n in names if (ROOT / f"{n.replace('.', '/')}.py").exists())
                graph.add_edges_from((module, name) for name in [*modules] or [node.module])
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    assert [part for part in nx.strongly_connected_components(graph) if len(part) > 1] == []

"""Imports go one way. Those under `TYPE_CHECKING`, inside functions and in a package's `__init__` count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# From the bottom up. Each part of a package may import only those before it.
ORDER = {
    "adapters": [
        "errors",
        "intake",
        "formats",
        "weather",
        "schedule",
        "grids",
        "files",
        "pages",
        "monitoring",
        "kafka_config",
        "config",
        "schemas",
        "report",
        "backtest",
        "service",
        "kafka",
        "published",
        "daemon",
        "demo",
        "cli",
        "__main__",
    ],
}


def imports(root, package):
    """For each module of the package, the package's modules that importing it may load."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (root / package).rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        home = module if path.name == "__init__.py" else module.rpartition(".")[0]
        named = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), home)
                named |= {part if (part := f"{base}.{alias.name}") in paths else base for alias in node.names}
        # The packages above a module run before it, except those that the importer is in, which already have.
        on_the_way = {above for name in named for above in packages_above(name)} - set(packages_above(module))
        graph[module] = (named | on_the_way) & paths.keys() - {module}
    return graph


def packages_above(module):
    return [module[:dot] for dot, character in enumerate(module) if character == "."]


def a_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def upward(graph, order):
    def height(module):
        return order.index(module.split(".")[1]) if "." in module else len(order)

    return sorted(
        (module, other) for module, others in graph.items() for other in others if height(other) > height(module)
    )


@pytest.mark.parametrize("package", ["streamer", "adapters"])
def test_no_modules_import_each_other_in_a_circle(package):
    graph = imports(ROOT, package)
    assert sum(map(len, graph.values())) > 100
    assert a_cycle(graph) is None


@pytest.mark.parametrize("package", ORDER)
def test_imports_only_go_down_the_declared_order(package):
    graph = imports(ROOT, package)
    assert {module.split(".")[1] for module in graph if "." in module} == set(ORDER[package])
    assert upward(graph, ORDER[package]) == []


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("low/a.py", "import app.high.b"),
        ("low/a.py", "from app.high import b"),
        ("low/a.py", "from ..high.b import name"),
        ("low/a.py", "if TYPE_CHECKING:\n    from app.high.b import name"),
        ("low/a.py", "def late():\n    from app.high.b import name"),
        ("low/__init__.py", "from app.high.b import name"),
    ],
)
def test_the_checks_see_an_offence(tmp_path, file, text):
    sound = {"__init__.py": "", "low/__init__.py": "", "low/a.py": "", "high/b.py": "from app.low.a import name"}
    for files, offends in (sound, False), (sound | {file: text}, True):
        for name, source in files.items():
            (tmp_path / "app" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "app" / name).write_text(source)
        graph = imports(tmp_path, "app")
        assert bool(a_cycle(graph)) == bool(upward(graph, ["low", "high"])) == offends

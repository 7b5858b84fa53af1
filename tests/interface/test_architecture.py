import ast
import graphlib

import dipole_infer
from support import ROOT, run_python

PACKAGE = ROOT / "dipole_infer"
# Each layer imports only from those before it.
LAYERS = [
    "_support",
    "physics",
    "catalogue",
    "config",
    "simulation",
    "estimators",
    "inference",
    "results",
    "studies",
    "report",
    "data",
    "api",
    "cli",
    "__main__",
]


def imports():
    """Map each module to the package's modules that it imports, inside functions too."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): p
        for p in PACKAGE.rglob("*.py")
    }
    del paths["__init__"]
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert name.startswith("cli") or not any(
                    "dipole_infer" in alias.name for alias in node.names
                )
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("dipole_infer"):
                for alias in node.names:
                    target = f"{node.module}.{alias.name}".removeprefix("dipole_infer.")
                    graph[name].add(target if target in paths else target.rpartition(".")[0])
    return graph


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.partition(".")[0])

    graph = imports()
    assert "inference.fast" in graph["inference.sampler"]
    assert all(targets <= graph.keys() for targets in graph.values())
    assert not [
        (name, t) for name, targets in graph.items() for t in targets if layer(t) > layer(name)
    ]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_importing_the_package_starts_nothing():
    script = (
        "import sys, dipole_infer; dipole_infer.fit; "
        "print({'jax', 'arviz', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert run_python("-c", script).stdout == "set()\n"


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in set(dipole_infer.__all__) - {"__version__"}:
        assert getattr(dipole_infer, name).__doc__
        assert f"::: dipole_infer.{name}\n" in manual

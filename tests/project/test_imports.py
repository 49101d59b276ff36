"""Imports point one way. Those inside functions count too, and so do modules named for `import_module`."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "qloom_proto": set(),
    "qloom_model": {"qloom_proto"},
    "qloom_compiler": {"qloom_model"},
    "qloom_sim": {"qloom_model"},
    "qloom_daemon": {"qloom_compiler", "qloom_sim", "qloom_model", "qloom_proto"},
    "qloom": {"qloom_daemon", "qloom_model", "qloom_proto"},
}
# Inside the compiler, a part may import only itself and those of later layers.
COMPILER_LAYERS = (
    {"compile"},
    {"driver"},
    {"rewrite", "planners", "backend"},
    {"place"},
    {"read", "group"},
    {"cost"},
    {"ir"},
)


def names_used(path, modules):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and "." in node.value:
            yield node.value


def imports_under(root):
    """For each of our modules, those of ours that it imports."""
    modules = {
        ".".join(path.relative_to(root / folder).with_suffix("").parts).removesuffix(".__init__"): path
        for folder in ("proto", "server", "simulator", "client")
        for path in (root / folder).rglob("*.py")
    }
    return {name: set(names_used(path, modules)) & modules.keys() - {name} for name, path in modules.items()}


def breaks_layers(name, other):
    parts = [each.split(".")[1] for each in (name, other) if each.startswith("qloom_compiler.")]
    if len(set(parts)) < 2:
        return False
    depth = {part: depth for depth, layer in enumerate(COMPILER_LAYERS) for part in layer}
    return not set(parts) <= depth.keys() or depth[parts[0]] >= depth[parts[1]]


def faults(imports):
    for name, others in imports.items():
        package = name.partition(".")[0]
        for other in sorted(others):
            if other.partition(".")[0] not in {package, *MAY_IMPORT[package]} or breaks_layers(name, other):
                yield f"{name} may not import {other}"
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        yield "a circle: " + " imports ".join(reversed(error.args[1]))


def test_packages_import_one_way_and_no_modules_form_a_circle():
    imports = imports_under(ROOT)
    assert {name.partition(".")[0] for name in imports} == MAY_IMPORT.keys()
    assert list(faults(imports)) == []


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("def late():\n    from qloom_sim import b", "a circle"),
        ("import_module('qloom_sim.b')", "a circle"),
        ("import qloom_compiler.c", "qloom_sim.a may not import qloom_compiler.c"),
    ],
)
def test_a_fault_is_found_however_the_import_is_written(tmp_path, text, fault):
    for name, source in [
        ("simulator/qloom_sim/a.py", text),
        ("simulator/qloom_sim/b.py", "from qloom_sim.a import late"),
        ("server/qloom_compiler/c.py", ""),
    ]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    (found,) = faults(imports_under(tmp_path))
    assert found.startswith(fault)


@pytest.mark.parametrize(
    ("name", "other", "is_allowed"),
    [
        ("driver", "planners.beam", True),
        ("planners.pauli", "planners.beam", True),
        ("planners.beam", "backend.emit", False),
        ("rewrite.measured", "planners", False),
        ("cost.routes", "driver", False),
        ("unlisted", "ir.plan", False),
    ],
)
def test_the_compilers_parts_import_only_those_below(name, other, is_allowed):
    assert (not list(faults({f"qloom_compiler.{name}": {f"qloom_compiler.{other}"}}))) == is_allowed


@pytest.mark.parametrize(
    ("pattern", "owner"),
    [
        (r"options\.objective\b|FewestPairs|LeastTime|FewestErrors", "cost/objective.py"),
        (r"\.hardware\b", "cost/machine.py"),
        (r"\bRewrite\(", "ir/edits.py"),
    ],
)
def test_one_file_of_the_compiler_owns_each_of_these(pattern, owner):
    folder = ROOT / "server" / "qloom_compiler"
    assert [path for path in folder.rglob("*.py") if re.search(pattern, path.read_text())] == [folder / owner]

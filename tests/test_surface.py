"""What a release promises to keep, and the layering that lets the rest change."""

import ast
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pylops_probe as pp

ROOT = Path(__file__).parents[1]
RECORD = Path(__file__).with_name("public_api.txt")
MODULES = ("pylops_probe", "pylops_probe.io", "pylops_probe.datasets", "pylops_probe.plot")
# From the bottom up; a room may import from its own level and those before it.
LEVELS = (
    ("_machine",),
    (
        "_affinity",
        "_checks",
        "_files",
        "_grids",
        "_coordinates",
        "_wording",
        "_progress",
        "_releases",
        "_pylops",
    ),
    ("rock", "model", "survey", "layers"),
    ("compiler", "fitting", "parallel"),
    ("grid",),
    ("kernels",),
    ("physics",),
    ("propagation",),
    ("storage", "imaging"),
    ("shots",),
    ("operators",),
    ("inversion",),
    ("cli", "plot", "datasets", "io", "torch", "__main__"),
)


def exported(module):
    names = importlib.import_module(module)
    return {
        name: getattr(names, name) for name in names.__all__ if not inspect.ismodule(getattr(names, name))
    }


def call(name, function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def listing(module):
    """A line for each public function, class, method and property, without those of other projects."""
    for name, thing in exported(module).items():
        name = f"{module}.{name}"
        yield name if thing in (pp.Jacobian, pp.PoorGradientWarning) else call(name, thing)
        ours = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("pylops_probe")]
        for member in sorted({m for base in ours for m in vars(base) if m[0] != "_" or m == "__call__"}):
            value = inspect.getattr_static(thing, member)
            if inspect.isfunction(value):
                yield call(f"{name}.{member}", value)
            elif isinstance(value, property):
                yield f"{name}.{member}"


@pytest.mark.parametrize("module", [*MODULES, "pylops_probe.torch"])
def test_the_public_surface_is_the_recorded_and_documented_one(module):
    if module.endswith("torch"):
        pytest.importorskip("torch")
    recorded = RECORD.read_text("utf-8").splitlines()
    own = [line for line in recorded if re.match(rf"{module}\.(?!(io|datasets|plot|torch)\.)", line)]
    assert list(listing(module)) == own, "Add to public_api.txt, but change nothing that a release has."
    section = (ROOT / "docs/api.rst").read_text("utf-8").split(f".. module:: {module}\n")[1]
    documented = re.findall(r"^   (\w+)$", section.split(".. module::")[0], re.MULTILINE)
    assert sorted(documented) == sorted(exported(module))


def test_imports_point_only_down():
    level = {room: index for index, rooms in enumerate(LEVELS) for room in rooms}
    package, upward = Path(pp.__file__).parent, []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                rooms = [node.module.split(".")[0]] if node.module else [each.name for each in node.names]
                upward += [(path.name, room) for room in rooms if level[room] > level[parts[0]]]
    assert upward == []


def test_no_modules_import_each_other_in_a_cycle():
    package, needs = Path(pp.__file__).parent, {}
    for path in package.rglob("*.py"):
        needs[path] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                found = (base, *(base / each.name for each in node.names))
                needs[path] |= {each.with_suffix(".py") for each in found if each.with_suffix(".py").exists()}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


def test_help_and_reading_files_import_neither_devito_nor_pylops():
    script = "import sys, pylops_probe as pp, pylops_probe.cli as cli; cli.main(['--help'])\n"
    script += "print('scipy' in sys.modules); cli.main(['info', sys.argv[1]]); pp.io.read_model, pp.Survey\n"
    script += "print({'devito', 'pylops'} & set(sys.modules))"
    command = [sys.executable, "-c", script, RECORD.with_name("stored") / "v1" / "shots.segy"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "False" in lines and lines[-1] == "set()"

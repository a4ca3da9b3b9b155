"""What a release promises to keep, and the layering that lets the rest change."""

import graphlib
import importlib
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import pylops_probe as pp

ROOT = Path(__file__).parents[1]
RECORD = Path(__file__).with_name("public_api.txt")
MODULES = ("pylops_probe", "pylops_probe.io", "pylops_probe.datasets", "pylops_probe.plot")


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


def lint_imports(root):
    """Check the package in the folder `root` against the layers that pyproject.toml lists."""
    script = "from importlinter.cli import lint_imports_command; lint_imports_command()"
    command = [sys.executable, "-c", script, "--no-cache", "--config", ROOT / "pyproject.toml"]
    return subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8")


def import_order(package):
    """Return the modules, each after those that it imports, or raise CycleError.

    import-linter's own contract on cycles does not fit: it treats a folder as one module.
    """
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    return list(graphlib.TopologicalSorter(imports).static_order())


def test_imports_point_only_down():
    run = lint_imports(ROOT)
    assert run.returncode == 0, run.stdout + run.stderr


def test_no_modules_import_each_other_in_a_cycle():
    order = import_order("pylops_probe")
    assert order.index("pylops_probe.survey") < order.index("pylops_probe.operators.modeling")


def test_an_upward_import_a_module_without_a_layer_and_a_cycle_are_caught(tmp_path, monkeypatch):
    package = shutil.copytree(ROOT / "pylops_probe", tmp_path / "pylops_probe")
    (package / "compiler/upward.py").write_text("def late():\n    from ..operators import modeling\n")
    (package / "homeless.py").touch()
    (package / "compiler/hen.py").write_text("from . import egg\n")
    (package / "compiler/egg.py").write_text("from .hen import something\n")
    run = lint_imports(tmp_path)
    assert run.returncode == 1
    assert "pylops_probe.compiler.upward ->" in run.stdout and "pylops_probe.homeless" in run.stdout

    package.rename(tmp_path / "spoiled")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(graphlib.CycleError, match=r"spoiled\.compiler\.egg"):
        import_order("spoiled")


def test_help_and_reading_files_import_neither_devito_nor_pylops():
    script = "import sys, pylops_probe as pp, pylops_probe.cli as cli; cli.main(['--help'])\n"
    script += "print('scipy' in sys.modules); cli.main(['info', sys.argv[1]]); pp.io.read_model, pp.Survey\n"
    script += "print({'devito', 'pylops'} & set(sys.modules))"
    command = [sys.executable, "-c", script, RECORD.with_name("stored") / "v1" / "shots.segy"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "False" in lines and lines[-1] == "set()"

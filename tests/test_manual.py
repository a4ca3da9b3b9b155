"""Run the Python blocks of every page of the manual.

The blocks of a page run from top to bottom, in one namespace and in an empty folder. The namespace starts
with the small problem of `starting_names`. A page that needs files or further names has a script of the same
name in ``tests/manual/``, whose ``prepare(names)`` is called first. If that script defines ``check(names)``,
it is called after the last block, to test what the page says of its results.

A block that cannot run in a test, because it needs a GPU or a cluster, follows a line that gives the reason:
``<!-- not run: needs Slurm -->``. Such a block is only compiled.
"""

import importlib.util
import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pytest

import pylops_probe as pp

ROOT = Path(__file__).parents[1]
SCRIPTS = Path(__file__).parent / "manual"
BLOCK = re.compile(r"^(?P<mark><!-- not run: .+ -->\n+)?```python\n(?P<code>(?s:.*?))^```", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    code: str
    line: int
    runs: bool


def blocks_of(text):
    """Return the Python blocks of a Markdown text, in order."""
    return [
        Block(match["code"], line=text.count("\n", 0, match.start("code")), runs=match["mark"] is None)
        for match in BLOCK.finditer(text)
    ]


def run_blocks(text, filename, names):
    """Compile every block of a page, and run those that are not marked."""
    has_torch = importlib.util.find_spec("torch") is not None
    for block in blocks_of(text):
        # The blank lines make a traceback name the right line of the page.
        code = compile("\n" * block.line + block.code, filename, "exec")
        if block.runs and (has_torch or "import torch" not in block.code):
            exec(code, names)


def starting_names():
    """Return a marine line of three shots, small enough that a whole inversion takes a second or two."""
    earth = pp.datasets.faulted(shape=(64, 40), spacing=25.0)
    model = earth.start
    sources = [(x, 25.0) for x in (300.0, 800.0, 1300.0)]
    receivers = [(x, 25.0) for x in np.arange(0.0, 1576.0, 50.0)]
    survey = pp.Survey(sources, receivers, pp.ricker(7.0, nt=160, dt=0.008), dt=0.008)
    F = pp.Modeling(model, survey, vmax=5000.0)
    below_water = np.ones(model.shape, bool)
    below_water[:, : earth.water_rows] = False
    return {
        "__name__": "__main__",
        "np": np,
        "pp": pp,
        "pylops": pylops,
        "earth": earth,
        "model": model,
        "vp": model.vp.copy(),
        "survey": survey,
        "F": F,
        "data": F(earth.true.vp),
        "below_water": below_water,
    }


PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if "```python" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_python_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = SCRIPTS / f"{page.stem}.py"
    script = runpy.run_path(str(path)) if path.exists() else {}
    names = starting_names()
    text = page.read_text("utf-8")
    assert len(blocks_of(text)) == text.count("```python"), "a block is indented, or is not closed"
    try:
        if "prepare" in script:
            script["prepare"](names)
        run_blocks(text, str(page), names)
        if "check" in script:
            script["check"](names)
    finally:
        plt.close("all")


def test_every_script_belongs_to_a_page_with_blocks():
    assert {script.stem for script in SCRIPTS.glob("*.py")} <= {page.stem for page in PAGES}


def test_blocks_share_their_names_and_a_marked_block_is_not_run():
    text = (
        "```python\na = 1\n```\n\n<!-- not run: why -->\n```python\na = 5\n```\n\n```python\nb = a + 1\n```\n"
    )
    names = {}
    run_blocks(text, "page.md", names)
    assert names["b"] == 2


def test_a_marked_block_must_still_compile():
    with pytest.raises(SyntaxError) as error:
        run_blocks("Words.\n\n<!-- not run: why -->\n```python\nf(\n```\n", "page.md", {})
    assert error.value.lineno == 5

"""Reading the code blocks of the manual, so that its pictures come from what it prints."""

from __future__ import annotations

import contextlib
import re
import shlex
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from pylops_probe.cli import main

DOCS = Path(__file__).parents[1] / "docs"


def code_blocks(page: str, language: str) -> list[str]:
    """Return the fenced blocks of one language in a page of the manual, in order."""
    text = (DOCS / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def follow(page: str, folder: Path, jobs: list[str]) -> None:
    """Save a page's job files in a folder under the names `jobs`, and run its commands there."""
    for name, text in zip(jobs, code_blocks(page, "toml"), strict=True):
        (folder / name).write_text(text, "utf-8")
    for line in "".join(code_blocks(page, "console")).splitlines():
        print(line, flush=True)
        _prompt, _program, *arguments = shlex.split(line, comments=True)
        with contextlib.chdir(folder):
            if status := main(arguments):
                raise RuntimeError(f"{page}: `{line}` ended with status {status}.")


def shrink(source: Path, target: Path, width: int = 1100) -> None:
    """Copy a picture with at most `width` pixels a row and 256 colours, to keep the repository small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


def save_small(figure: Figure, target: Path) -> None:
    """Save a figure as a small PNG."""
    figure.savefig(target, dpi=100)
    shrink(target, target, width=1200)

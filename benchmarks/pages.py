"""Reading the code blocks of the manual, so that its pictures come from what it prints."""

from __future__ import annotations

import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"


def code_blocks(page: str, language: str) -> list[str]:
    """Return the fenced blocks of one language in a page of the manual, in order."""
    text = (DOCS / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def shrink(source: Path, target: Path, width: int = 1100) -> None:
    """Copy a picture with at most `width` pixels a row and 256 colours, to keep the repository small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


def save_small(figure: Figure, target: Path) -> None:
    """Save a figure as a small PNG."""
    figure.savefig(target, dpi=100)
    shrink(target, target, width=1200)

"""Progress on standard error: a bar where someone watches, and plain lines in a log file."""

from __future__ import annotations

import sys
from typing import TextIO

from tqdm import tqdm
from tqdm.auto import tqdm as notebook_or_terminal_bar

_SECONDS_BETWEEN_LINES = 30
_LINE_FORMAT = "{desc}: {n_fmt}/{total_fmt} [{elapsed}<{remaining}, {rate_fmt}{postfix}]"


class _LineWriter:
    """A stream that writes each new state of a bar as a line, without the carriage return that redraws it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._last_line = ""

    def write(self, text: str) -> None:
        line = text.strip()
        if line and line != self._last_line:
            print(line, file=self._stream, flush=True)
            self._last_line = line

    def flush(self) -> None:
        """Do nothing, since each line is flushed as it is written."""


def _can_redraw() -> bool:
    """Return whether standard error is a terminal or a Jupyter notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def progress_bar(
    title: str, total: float, *, unit: str = "it", initial: float = 0, show: bool = True, delay: float = 0.0
) -> tqdm:
    """Return a tqdm bar, to be used in a ``with`` block. It shows nothing for the first `delay` seconds.

    Where standard error is a file or a pipe, as under a batch system, the bar writes one line at the start,
    at most one every 30 s, and one at the end.
    """
    options = {"desc": title, "total": total, "unit": unit, "initial": initial, "delay": delay}
    if not show or _can_redraw():
        return notebook_or_terminal_bar(disable=not show, **options)
    return tqdm(
        file=_LineWriter(sys.stderr),
        bar_format=_LINE_FORMAT,
        mininterval=_SECONDS_BETWEEN_LINES,
        miniters=1,
        position=0,  # so that no escape code moves the cursor, even if another bar is open
        **options,
    )

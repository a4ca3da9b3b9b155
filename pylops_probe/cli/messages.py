"""Errors and warnings as single lines."""

from __future__ import annotations

import sys

from tqdm import tqdm


class Failed(Exception):
    """A command did all its work, but the verdict on the model is "failed"."""


def say(label: str, message: object) -> None:
    """Write one line to standard error, clear of any progress bar."""
    text = str(message) or ("Out of memory." if isinstance(message, MemoryError) else repr(message))
    if isinstance(message, OSError) and message.strerror:
        text = f"{message.filename}: {message.strerror}." if message.filename else f"{message.strerror}."
    tqdm.write(f"{label}: {' '.join(text.split())}", file=sys.stderr)


def show_warning(message: object, *_: object, **__: object) -> None:
    """A stand-in for `warnings.showwarning`."""
    first, *reasons = str(message).split("\n- ")  # a verdict keeps a line for each reason
    say("warning", first)
    for reason in reasons:
        tqdm.write(f"- {reason}", file=sys.stderr)

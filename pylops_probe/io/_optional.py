"""Lazy import of the optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def require(name: str, purpose: str, extra: str = "io") -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs the package {name}. Run `pip install ".[{extra}]"` in a clone of pylops-probe, '
            f"or `pip install {name}`."
        ) from error

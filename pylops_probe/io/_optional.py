"""Lazy import of the optional ``io`` dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def require(name: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs the package {name}. Run `pip install ".[io]"` in a clone of pylops-probe, '
            f"or `pip install {name}`."
        ) from error

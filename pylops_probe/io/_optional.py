"""Lazy import of the optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType


def require(name: str, purpose: str, extra: str = "io") -> ModuleType:
    """Import an optional package, or say how to install it. `purpose` starts that message."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs the package {name}. Run `pip install ".[{extra}]"` in a clone of pylops-probe, '
            f"or `pip install {name}`."
        ) from error

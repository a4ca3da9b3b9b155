"""Which equation a model calls for."""

from __future__ import annotations

from ..model import Model
from ..wave.equation import Equation, Properties
from .acoustic import Acoustic


def equation_for(model: Model) -> tuple[Equation, Properties]:
    """The equation, and the properties that it reads."""
    return Acoustic(), {"vp": model.vp}

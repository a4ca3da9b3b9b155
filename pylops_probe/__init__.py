"""Low-memory wave-equation gradients for FWI and RTM, as PyLops operators on Devito."""

from .model import Model
from .survey import Survey, ricker

__all__ = ["Model", "Survey", "ricker"]

"""Solvers, constraints, and the drivers of migration and inversion.

Private: use what `pylops_probe` itself exports.
"""

from .. import _pylops  # noqa: F401

__all__: list[str] = []

"""Solvers, constraints, and the drivers of migration and inversion.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

"""Devito: the equation, its boundaries, cached kernels and the sweeps of one shot.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

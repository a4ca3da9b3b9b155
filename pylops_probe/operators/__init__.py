"""Modelling, its Jacobian and the misfit, over all shots.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

"""The wave equations and their finite-difference schemes.

`acoustic` is the constant-density equation. `general` adds density, attenuation, anisotropy and topography,
each of which has a file. `selection` chooses between the two, and `pml` is their absorbing layer.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

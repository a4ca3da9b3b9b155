"""The grid in space and time: the mesh, its active cells, off-grid points, topography and the time axis.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

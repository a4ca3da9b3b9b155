"""The mesh, the clock, the time loop and one shot's sweeps, for any equation.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

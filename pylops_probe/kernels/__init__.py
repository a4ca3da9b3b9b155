"""Writing the time loop of any wave equation as a kernel.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

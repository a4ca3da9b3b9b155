"""The table of rock properties, and the changes of variables between unknowns and those properties.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

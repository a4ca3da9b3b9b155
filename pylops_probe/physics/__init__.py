"""A file for each wave equation, and the absorbing edges.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

"""Loops into C with Devito; building, caching and calling them.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

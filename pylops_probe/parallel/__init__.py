"""Mapping over executors. Nothing here knows of waves.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

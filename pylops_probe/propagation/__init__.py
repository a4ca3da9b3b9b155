"""Running one shot's waves through a model, forward or backward in time.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

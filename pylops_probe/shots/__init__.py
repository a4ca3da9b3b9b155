"""One shot's modelling, gradient, migration and Born modelling, as work that any process can do.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

"""Ways to get the source's wavefield to the backward pass.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []

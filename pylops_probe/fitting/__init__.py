"""Gathers against gathers: losses, mutes, filters and wavelet matching.

Private: use what `pylops_probe` itself exports.
"""

from .. import _pylops  # noqa: F401

__all__: list[str] = []

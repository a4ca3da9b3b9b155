"""What a PyLops user holds: modelling, its Jacobian, the misfit and preconditioners.

Private: use what `pylops_probe` itself exports.
"""

from .. import _pylops  # noqa: F401

__all__: list[str] = []

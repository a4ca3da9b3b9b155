"""A free surface that runs between the cells: an immersed boundary for topography.

The cells in the air hold zero. A smooth field would instead go on through the surface in proportion to φ, the
signed distance from it, which is positive in the ground. So the spatial operator G misses a term near the
surface, which is put back as a potential::

    G u - V u,        V = G[max(-φ, 0)] / φ

That is exact for ``u = φ``, and the operator stays symmetric since V is diagonal.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array
from ..kernels.equation import Window
from ..rock.air import THINNEST
from . import stencil

# V may be no lower than minus this over φ². A plane needs about 0.16, and by Hardy's inequality waves stay
# bounded up to 0.25, however rough the surface.
_SOFTEST = 0.2


def coefficients(
    window: Window, operators: Mapping[str, Callable[[Array], Array]], dtype: DTypeLike
) -> dict[str, Array]:
    """Return each component's ``potential`` given its G, and the ``mass`` that divides the stiffness.

    The mass is zero in the air, and one away from the surface. A large V would shorten the time step. More
    mass there, where the field is nearly zero, makes up for it.
    """
    assert window.topography
    distance = window.topography.on(window.box)
    in_ground = distance > THINNEST
    height_in_air = np.where(in_ground, 0, -distance)
    distance[~in_ground] = np.inf
    lowest = -_SOFTEST * np.minimum(distance**-2, window.mesh.ndim)
    result = {}
    for component, operator in operators.items():
        result[f"potential_{component}"] = np.maximum(operator(height_in_air) / distance, lowest)
    stiffening = sum(np.maximum(potential, 0) for potential in result.values())
    courant = stencil.longest_move(window.mesh) / min(window.mesh.spacing)
    result["mass"] = in_ground * (1 + courant**2 / 4 * stiffening)
    return {name: values.astype(dtype) for name, values in result.items()}

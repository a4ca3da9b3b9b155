"""A free surface between the cells, as a potential V that is taken from the spatial operator G.

The air holds zero, where a smooth field would go on in proportion to the signed distance φ. With
``V = G[max(-φ, 0)] / φ`` the stencil sees just that, and stays symmetric.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from .._checks import Array
from ..grid.topography import THINNEST
from ..kernels.equation import Site
from . import stencil

# V may be no lower than minus this over φ². A plane needs about 0.16, and by Hardy's inequality waves stay
# bounded up to 0.25, however rough the surface.
_SOFTEST = 0.2


def coefficients(
    site: Site, operators: Mapping[str, Callable[[Array], Array]], dtype: str
) -> dict[str, Array]:
    """Each port's potential given its G, and the `mass` by which the stiffness is divided: zero in the air.

    A large V would shorten the time step. More mass there, where the field is nearly zero, makes up for it.
    """
    assert site.topography
    distance = site.topography.on(site.box)
    solid, ramp = distance > THINNEST, np.where(distance > THINNEST, 0, -distance)
    distance[~solid] = np.inf
    floor = -_SOFTEST * np.minimum(distance**-2, site.mesh.ndim)
    result = {f"potential_{port}": np.maximum(G(ramp) / distance, floor) for port, G in operators.items()}
    courant = stencil.longest_move(site.mesh) / min(site.mesh.spacing)
    result["mass"] = solid * (1 + courant**2 / 4 * sum(np.maximum(each, 0) for each in result.values()))
    return {name: values.astype(dtype) for name, values in result.items()}

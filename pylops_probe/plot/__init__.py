"""Pictures of models, images, gathers, wavefields and inversions.

Each function but `movie` draws on `ax`, or on a new figure, and returns the Axes. None shows or saves the
figure.
"""

from ._dispersion import dispersion
from ._picks import picks
from ._runs import convergence
from ._sections import angle_gathers, image, model, movie
from ._traces import fit, gather, wavelets

__all__ = [
    "angle_gathers",
    "convergence",
    "dispersion",
    "fit",
    "gather",
    "image",
    "model",
    "movie",
    "picks",
    "wavelets",
]

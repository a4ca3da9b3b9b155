"""What an evaluation will need, and what it found."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._checks import Array, format_bytes
from ..storage.protocol import Storage


@dataclass(frozen=True, kw_only=True)
class Report:
    """Facts about the latest evaluation of a `Misfit`, or application of a Jacobian.

    Attributes
    ----------
    error : float or None
        Estimated relative L2 error that probing or packing left in the latest gradient or image. It is None
        for the other storages. With offset gathers, "up-down" or your own operators it is that of the
        cross-correlation of the same fields.
    balanced_error : float or None
        The same for the image divided by ``I + 0.001 max(I)``, with ``I`` the illumination. Deep, dim cells
        count in it as much as bright ones.
    peak_bytes : int
        The most memory that the arrays of one shot and of the evaluation held at once, kept
        source wavefields included. It is counted, not sampled, and leaves out Python itself and your data.
    storage : Storage or None
        The storage of the latest gradient or image: yours, or the one that was chosen for you.
    storage_bytes : int
        The most that the storage held for one shot, with the traces from which its error is estimated. It is
        zero if no gradient or image was formed.
    rank : int or None
        The highest rank that a shot used.
    illumination : numpy.ndarray or None
        If asked for: the time integral of the source's squared field (ü, or u for the
        inverse-scattering conditions), summed over shots and shaped like the model.
    wavelets : dict of int to numpy.ndarray
        Each shot's estimated wavelet, shape (nt,), if they are estimated.
    """

    error: float | None = None
    peak_bytes: int = 0
    rank: int | None = None
    illumination: Array | None = field(default=None, repr=False)
    wavelets: dict[int, Array] = field(default_factory=dict, repr=False)
    balanced_error: float | None = None
    storage_bytes: int = 0
    storage: Storage | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The steps and memory of one gradient, for the shot that needs the most.

    Attributes
    ----------
    steps : int
        Time steps in a propagation.
    dt : float
        The internal time step in s.
    stride : int
        Time steps between two snapshots at the Nyquist sampling, which `Snapshots` and all probes use.
    storage_bytes : int
        What the storage holds. For `PackedSnapshots` it is an estimate.
    full_bytes : int
        What `FullStorage` would hold.
    peak_bytes : int
        The storage, the wavefields, the gradient and the traces together.
    storage : Storage
        The storage that was planned: yours, or the one that would be chosen for you.
    """

    steps: int
    dt: float
    stride: int
    storage_bytes: int
    full_bytes: int
    peak_bytes: int
    storage: Storage | None = None

    def __str__(self) -> str:
        return (
            f"{self.steps} steps of {1e3 * self.dt:.3g} ms, stride {self.stride}; storage "
            f"{format_bytes(self.storage_bytes)} (every step: {format_bytes(self.full_bytes)}), "
            f"{format_bytes(self.peak_bytes)} in all"
        )

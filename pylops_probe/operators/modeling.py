"""The nonlinear map from velocity to data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, Built, first_index, like, positive, shaped, whole_number
from ..imaging import Imaging
from ..model import Model, check_velocity
from ..storage.base import Storage
from ..survey import Survey, shot_rows
from ..wave import acoustic
from ..wave.jit import OFFLOADS, check_offload
from ..wave.medium import Scheme
from ..wave.mesh import Mesh
from . import memory, parallel, work
from .arguments import check_shots
from .geometry import Geometry, check_points, check_scales
from .jacobian import Jacobian
from .job import Job, Outcome, Task
from .linearisation import Linearisation
from .placement import share_frame
from .report import Plan
from .wavelet import WaveletOperator
from .worker import Function

_HEADROOM = 1.25  # of the default vmax over the model's highest velocity
_LAYER = {2: 40, 3: 30}


class Modeling(Built):
    r"""Acoustic modelling: the map ``F`` from velocity to the survey's data.

    It solves :math:`u_{tt} / v^2 - \Delta u = q(t)\,\delta(x - x_s)` for each shot, so amplitudes are those
    of the analytic Green's function on any grid. Call it as ``F(vp)``.

    Parameters
    ----------
    model : Model
        Gives the grid, and the velocity where none is passed.
    survey : Survey
    vmax : float, optional
        The highest velocity in m/s that will be modelled. It alone sets the internal time step. The
        default is 1.25 times the model's highest.
    free_surface : bool, optional
        Hold the pressure at zero on the model's top row, instead of absorbing there.
    space_order : int, optional
        Order of the spatial stencil: even, from 2 to 16.
    dtype : {"float32", "float64"}, optional
    absorbing_cells : int, optional
        Thickness of the absorbing layer that is added around the model: by default 40 in 2D, 30 in 3D.
    moving_box : bool, optional
        Step only the cells that the wave has reached and that can still affect a receiver.
    threads : int, optional
        OpenMP threads for one shot. The default shares this machine's cores, or ``OMP_NUM_THREADS`` of
        them, between the executor's workers, and is 1 on Dask.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the shots. By default they run here, one after another.
    offload : {"openacc", "openmp", "openmp-amd"}, optional
        Run the kernels on a GPU. This has not been run on one.

    Attributes
    ----------
    model : Model
    survey : Survey
        Both in the model's coordinates, and on one `line` if either lies on the map.
    vmax : float
    dtype : numpy.dtype
    """

    _change = "Use F.replace({name}=...)"

    def __init__(
        self,
        model: Model,
        survey: Survey,
        *,
        vmax: float | None = None,
        free_surface: bool = False,
        space_order: int = 8,
        dtype: DTypeLike = "float32",
        absorbing_cells: int | None = None,
        moving_box: bool = True,
        threads: int | None = None,
        executor: Any = None,
        offload: str | None = None,
    ) -> None:
        if not (isinstance(model, Model) and isinstance(survey, Survey)):
            kinds = f"{type(model).__name__} and {type(survey).__name__}"
            raise ValueError(f"Modeling takes a pp.Model and then a pp.Survey, got {kinds}.")
        if whole_number(space_order, "space_order", 2) not in range(2, 17, 2):
            raise ValueError(f"space_order must be even, from 2 to 16, got {space_order}.")
        if dtype is None or dtype not in ("float32", "float64", np.float32, np.float64, float, "f4", "f8"):
            raise ValueError(f"dtype must be 'float32' or 'float64', got {dtype!r}.")
        if offload is not None and offload not in OFFLOADS:
            raise ValueError(
                f"offload must be None or one of {', '.join(map(repr, OFFLOADS))}, got {offload!r}."
            )
        parallel.check_executor(executor)
        if offload is not None and parallel.slots_here(executor):  # a cluster's workers check for themselves
            check_offload(offload)
        layer = whole_number(
            _LAYER[model.ndim] if absorbing_cells is None else absorbing_cells, "absorbing_cells", 8
        )
        model, survey = share_frame(model, survey)
        self._model, self._survey, self._executor = model, survey, executor
        self._threads = None if threads is None else whole_number(threads, "threads")
        self._settings: dict[str, Any] = {
            "vmax": _HEADROOM * float(model.vp.max()) if vmax is None else positive(vmax, "vmax"),
            "free_surface": bool(free_surface),
            "space_order": int(space_order),
            "dtype": np.dtype(dtype).name,
            "absorbing_cells": layer,
            "moving_box": bool(moving_box),
        }
        self._check_limit(model.vp)
        check_points(model, survey, bool(free_surface))
        mesh = Mesh(model.shape[::-1], model.spacing[::-1], int(space_order), bool(free_surface), layer)
        scheme = Scheme(mesh, acoustic.time_step(mesh, self.vmax), self.dtype.name, bool(moving_box), offload)
        check_scales(model, survey, scheme)
        self._geometry = Geometry(scheme, survey, model.origin)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def survey(self) -> Survey:
        return self._survey

    @property
    def vmax(self) -> float:
        return self._settings["vmax"]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._settings["dtype"])

    def __call__(self, vp: ArrayLike | None = None, *, shots: Sequence[int] | None = None) -> Array:
        """Model the data.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened, optional
            Velocity in m/s. The default is the model's.
        shots : sequence of int, optional
            The shots to model, in this order. The default is all.

        Returns
        -------
        numpy.ndarray, shape (ntraces, nt)
            The pressure at the receivers, shot after shot. A CuPy `vp` gives a CuPy array.
        """
        return like(vp, self._simulate(self._job(vp), shots))

    def jacobian(
        self,
        vp: ArrayLike | None = None,
        *,
        storage: Storage | None = None,
        data: Any = None,
        shots: Sequence[int] | None = None,
        parameter: str = "velocity",
        imaging: Imaging = "cross-correlation",
        matched: bool = True,
        keep: int | str = "1GB",
        draw: int = 0,
    ) -> Jacobian:
        """Linearise: Born modelling as a PyLops operator, whose adjoint is migration.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened, optional
            Where to linearise, in the unit of `parameter`. The default is the model. It is copied.
        storage : optional
            How the source's wavefield reaches the backward pass. The default is ``AlignedProbes()``.
        data : array_like, shape (survey.ntraces, nt), optional
            The whole survey's observed data, which `QRProbes` and `HutchPPProbes` draw their probes from.
            They are not copied.
        shots : sequence of int, optional
            The shots to use, in this order. The default is all.
        parameter : {"velocity", "squared_slowness"}, optional
            The unknown, in m/s or s²/m².
        imaging : str, SubsurfaceOffsets, or list of (A, B), optional
            ``"cross-correlation"``, which gives the derivative of ``F``; ``"isic"``, inverse scattering;
            ``"low-wavenumber"``, its complement; ``"up-down"``, wavefield separation; offset gathers; or
            pairs of PyLops operators on the model's shape, for the image ``sum((A ü) * (B v))``.
        matched : bool, optional
            Drive Born modelling by the stored, projected background, so that forward and adjoint are exact
            transposes. With False the forward is exact, and a probed adjoint is only near its transpose.
        keep : int or str, optional
            Bytes, such as ``"4GB"``, for keeping backgrounds. A kept shot costs one sweep, not two.
        draw : int, optional
            Which draw of random probes to use.

        Returns
        -------
        Jacobian
            With ``dims`` the model's shape and ``dimsd`` (ntraces of `shots`, nt).
        """
        options = Linearisation(self.model, self.dtype.name, storage, parameter, imaging)
        job = self._job(vp, parameter, copy=True)
        return Jacobian(self, job, options, check_shots(shots, self.survey), data, bool(matched), keep, draw)

    def wavelet_operator(
        self, vp: ArrayLike | None = None, *, shots: Sequence[int] | None = None
    ) -> pylops.LinearOperator:
        """Return the linear map from the wavelet to the data.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened, optional
            Velocity in m/s. The default is the model's. It is copied.
        shots : sequence of int, optional
            The shots to use, in this order. The default is all.

        Returns
        -------
        pylops.LinearOperator
            With ``dims`` (nt,), or (len(shots), nt) if the survey has a wavelet for each shot, and
            ``dimsd`` (ntraces of `shots`, nt).
        """
        indices, job = check_shots(shots, self.survey), self._job(vp, copy=True)
        self._check_fits(job, indices)
        return WaveletOperator(self, job, indices)

    def plan(
        self,
        storage: Storage | None = None,
        *,
        shots: Sequence[int] | None = None,
        imaging: Imaging = "cross-correlation",
    ) -> Plan:
        """Count the steps and bytes of a gradient in the model, without running it.

        Parameters
        ----------
        storage, shots, imaging : optional
            As for `jacobian`.

        Returns
        -------
        Plan
        """
        indices = check_shots(shots, self.survey)
        options = Linearisation(self.model, self.dtype.name, storage, "velocity", imaging)
        return memory.plan(options.job(self._job(None), indices, 0), indices)

    def replace(self, **changes: Any) -> Modeling:
        """Return a `Modeling` like this one, with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Modeling`. `vmax` stays as it is unless it is among them.

        Returns
        -------
        Modeling
        """
        same: dict[str, Any] = {
            "model": self.model,
            "survey": self.survey,
            "threads": self._threads,
            "executor": self._executor,
            "offload": self._geometry.scheme.offload,
        }
        return Modeling(**(self._settings | same | changes))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"Modeling({self.model!r}, {self.survey!r}, {settings})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_executor": None}  # an executor belongs to the process that made it

    def _check_limit(self, vp: Array) -> None:
        limit = self.vmax * (1 + 1e-6)  # a bound that went through float32 or squared slowness
        if vp.max() > limit:
            cell = first_index(vp == vp.max())
            hint = " vmax is in m/s, not km/s." if self.vmax < 20 else ""
            raise ValueError(
                f"vp is {vp[cell]:g} m/s at cell {cell}, above vmax = {self.vmax:g} m/s, so the time "
                f"step would be unstable. Raise Modeling's vmax, or bound the velocity.{hint}"
            )

    def _job(self, x: Any, parameter: str = "velocity", copy: bool = False) -> Job:
        """Check a point given in `parameter`, and start a job there."""
        if x is None:
            vp, copy = self.model.vp, False
        elif parameter == "velocity":
            vp = shaped(x.vp if isinstance(x, Model) else x, "vp", self.model.shape)
            check_velocity(vp)
        else:
            m = shaped(x, "The squared slowness", self.model.shape, float)
            vp, copy = _from_squared_slowness(m), False
        self._check_limit(vp)
        threads = self._threads or parallel.default_threads(self._executor)
        return Job(self._geometry, vp.astype(self.dtype, copy=copy), threads)

    def _simulate(self, job: Job, shots: Sequence[int] | None) -> Array:
        indices = check_shots(shots, self.survey)
        self._check_fits(job, indices)
        return self._collect(indices, self._map(work.model, job, map(Task, indices)))

    def _check_fits(self, job: Job, shots: Sequence[int]) -> None:
        memory.check_fits(job, shots, parallel.slots_here(self._executor))

    def _map(self, function: Function, job: Job, tasks: Iterable[Task]) -> Iterator[Any]:
        return parallel.map_shots(self._executor, function, job, tasks)

    def _collect(self, shots: Sequence[int], outcomes: Iterable[Outcome]) -> Array:
        rows = shot_rows(self.survey.receivers, shots)
        data = np.empty((rows[-1].stop, self.survey.nt), self.dtype)
        for outcome, where in zip(outcomes, rows, strict=True):
            data[where] = outcome.gather
        return data


def _from_squared_slowness(m: Array) -> Array:
    if m.min() <= 0:
        cell = first_index(m <= 0)
        raise ValueError(
            f"The squared slowness is {m[cell]:g} at cell {cell}; it must be above zero, in s²/m²."
        )
    if m.min() > 2.5e-3:
        guess = "a velocity: pass 1 / vp**2" if m.min() > 20 else "s²/km²: multiply by 1e-6"
        raise ValueError(
            f"The squared slowness is at least {m.min():g}, but s²/m² is needed. It looks like {guess}."
        )
    return m**-0.5

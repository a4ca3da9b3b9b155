"""The nonlinear map from velocity to data."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, Built, Keywords, check_limit, like, positive, real_array, whole_number
from .._releases import Origin, derived, origin_of, remade, with_origin
from ..compiler.target import OFFLOADS, check_offload
from ..grid import spectrum
from ..imaging import Imaging
from ..model import Model
from ..parallel import executors
from ..parallel.executors import Executor
from ..physics import pml, selection
from ..physics.attenuation import Relaxation
from ..propagation.medium import Scheme
from ..shots.modelling import shot_of
from ..shots.wavefield import MARGIN, snapshots
from ..storage.protocol import Storage
from ..survey import LazyData, Survey, altered, strongest_wavelet, with_length
from .arguments import check_shots
from .born import Born
from .engine import Engine, check_vmax
from .jacobian import Jacobian
from .linearisation import Linearisation
from .placement import share_frame
from .report import Plan
from .survey_checks import check_anisotropy, check_points, check_scales
from .wavelet import WaveletOperator

_HEADROOM = 1.25  # of the default vmax over the model's highest velocity


class Modeling(Built):
    r"""Wave modelling: the map ``F`` from velocity to the survey's data.

    It solves :math:`u_{tt} / v^2 - \Delta u = q(t)\,\delta(x - x_s)` for each shot, so amplitudes are those
    of the analytic Green's function on any grid. The model's other properties, if it has any, extend that
    :doc:`equation </computed>`. With `vs` it is :doc:`elastic </elastic>`. Call it as ``F(vp)``.

    Parameters
    ----------
    model : Model
        Gives the grid, the velocity where none is passed, and the other properties.
    survey : Survey
    vmax : float, optional
        The highest velocity in m/s that will be modelled. With the model's other properties, it sets the
        internal time step. The default is 1.25 times the model's highest.
    free_surface : bool, optional
        Put a free surface on the model's `surface`, or else on its top row, instead of absorbing.
    q_frequency : float, optional
        In a model with `q`, the frequency in Hz at which `vp` is the phase velocity. The default is the peak
        of the wavelet's spectrum.
    space_order : int, optional
        Order of the spatial stencil: even, from 2 to 16.
    stencil : {"taylor", "fitted"}, optional
        The stencil's weights. Fitted ones are tuned to the wavelet's spectrum and the model's slowest
        velocity, and are as accurate on cells a third wider. The operator then depends on both.
    dtype : {"float32", "float64"}, optional
    absorbing_cells : int, optional
        Thickness of the perfectly matched layer that is added around the model: by default 12, or 20 for
        elastic waves, and at least 8. With a fitted acoustic stencil of order 8 it may be 6.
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
        q_frequency: float | None = None,
        space_order: int = 8,
        stencil: Literal["taylor", "fitted"] = "taylor",
        dtype: DTypeLike = "float32",
        absorbing_cells: int | None = None,
        moving_box: bool = True,
        threads: int | None = None,
        executor: Executor | None = None,
        offload: str | None = None,
    ) -> None:
        if not (isinstance(model, Model) and isinstance(survey, Survey)):
            kinds = f"{type(model).__name__} and {type(survey).__name__}"
            raise ValueError(f"Modeling takes a pp.Model and then a pp.Survey, got {kinds}.")
        _check_options(space_order, stencil, dtype, offload, executor)
        is_tuned = stencil == "fitted" and space_order == pml.TUNED_ORDER and model.vs is None
        pml_cells = selection.default_absorbing_cells(model)
        if absorbing_cells is not None:
            pml_cells = whole_number(absorbing_cells, "absorbing_cells", pml.THIN_CELLS if is_tuned else 8)
        threads = None if threads is None else whole_number(threads, "threads")
        check_limit(threads or 1, "threads", "threads")
        given_model, given_survey, given_vmax = model, survey, vmax
        model, survey = share_frame(model, survey)
        relaxation = _relaxation(model, survey, q_frequency)
        equation, mesh, topography = selection.discretise(
            model, survey, int(space_order), bool(free_surface), pml_cells, relaxation
        )
        own = selection.properties_in_use(model)
        water = selection.gardner_water(model)
        properties = selection.completed(own, water, topography)
        vmax = _HEADROOM * float(properties["vp"].max()) if vmax is None else positive(vmax, "vmax")
        check_vmax(properties["vp"], vmax)
        if stencil == "fitted":
            mesh = selection.with_fitted_stencils(mesh, survey, properties)

        dt = selection.stable_time_step(equation, mesh, vmax, properties, water, {})
        scheme = Scheme(
            equation, mesh, model.origin, dt, np.dtype(dtype).name, bool(moving_box), offload, topography
        )
        check_points(model, survey, scheme, properties)
        check_scales(model, survey, scheme, properties)
        check_anisotropy(survey, scheme, properties)

        settings: dict[str, object] = {
            "vmax": vmax,
            "free_surface": bool(free_surface),
            "space_order": mesh.space_order,
            "dtype": scheme.dtype,
            "absorbing_cells": pml_cells,
            "moving_box": scheme.moving_box,
        }
        if (
            stencil == "fitted"
        ):  # saved runs compare the settings, and those of earlier releases name no stencil
            settings["stencil"] = stencil
        if relaxation:
            settings["q_frequency"] = relaxation.reference
        defaulted = frozenset(["absorbing_cells"] if absorbing_cells is None else [])
        self._engine = Engine(model, survey, scheme, own, water, settings, defaulted, threads, executor)

        if origin_of(given_model) or origin_of(given_survey):
            options: Keywords = self._options() | {"vmax": given_vmax, "q_frequency": q_frequency}
            of_survey = origin_of(given_survey)
            origin = Origin(
                lambda: Modeling(remade(given_model), remade(given_survey), **options),
                of_survey and of_survey.traces,
            )
            with_origin(self, origin)

    def _options(self) -> Keywords:
        """Return the keywords that give this operator again."""
        engine = self._engine
        options = {name: value for name, value in engine.settings.items() if name not in engine.defaulted}
        return options | {
            "threads": engine.threads,
            "executor": engine.executor,
            "offload": engine.scheme.offload,
        }

    @property
    def model(self) -> Model:
        return self._engine.model

    @property
    def survey(self) -> Survey:
        return self._engine.survey

    @property
    def vmax(self) -> float:
        return self._engine.settings["vmax"]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._engine.dtype)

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
        return like(vp, self._engine.simulate(self._engine.medium(vp), check_shots(shots, self.survey)))

    def wavefield(self, times: ArrayLike, *, shot: int = 0, vp: ArrayLike | None = None) -> Array:
        """Return one shot's pressure in the whole model, at chosen times.

        Parameters
        ----------
        times : array_like, shape (ntimes,)
            In s after the wavelet's first sample, up to the end of the record.
        shot : int, optional
        vp : array_like, shaped like the model or flattened, optional
            Velocity in m/s. The default is the model's.

        Returns
        -------
        numpy.ndarray, shape (ntimes, nx, nz) or (ntimes, nx, ny, nz)
            In the units of the traces. `plot.movie` animates it.
        """
        seconds, end = np.atleast_1d(real_array(times, "times", float)), self.survey.times[-1]
        if seconds.ndim != 1 or not seconds.size or seconds.min() < 0 or seconds.max() > end * (1 + 1e-9):
            raise ValueError(
                f"times must be a list of times from 0 to the record's end, {end:g} s; got {times!r}."
            )
        (index,), medium = check_shots([whole_number(shot, "shot", 0)], self.survey), self._engine.medium(vp)
        check_limit(len(seconds) * self.model.vp.size, "cells", "times", self.dtype.itemsize)
        self._engine.check_modelling_fits(medium, [index])
        nt = max(math.ceil(seconds.max() / self.survey.dt) + MARGIN, self.survey.nt)
        from_zero = altered(self.survey, t0=0.0, wavelet=with_length(self.survey.wavelet, nt))
        return snapshots(shot_of(medium, from_zero, index, pointwise=False), seconds)

    def jacobian(
        self,
        vp: ArrayLike | None = None,
        *,
        storage: Storage | None = None,
        data: ArrayLike | LazyData | None = None,
        shots: Sequence[int] | None = None,
        parameter: str | Sequence[str] = "velocity",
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
            How the source wavefield reaches the adjoint propagation. The default is ``AlignedProbes()``.
        data : array_like, shape (survey.ntraces, nt), optional
            The whole survey's observed data, which `QRProbes` and `HutchPPProbes` draw their probes from.
            They are not copied.
        shots : sequence of int, optional
            The shots to use, in this order. The default is all.
        parameter : str or tuple of str, optional
            The unknown: ``"velocity"`` or ``"vp"`` in m/s, ``"squared_slowness"`` in s²/m², ``"vs"`` in
            m/s, ``"density"`` in kg/m³, ``"epsilon"`` or ``"delta"``. Those of a tuple are stacked along a
            first axis.
        imaging : str, SubsurfaceOffsets, or list of (A, B), optional
            ``"cross-correlation"``, which gives the derivative of ``F``; ``"isic"``, inverse scattering;
            ``"low-wavenumber"``, its complement; ``"up-down"``, wavefield separation; ``"pp"`` and ``"ps"``,
            the reflections of an elastic model; offset gathers; or
            pairs of PyLops operators on the model's shape, for the image ``sum((A ü) * (B v))``.
        matched : bool, optional
            Use the stored, probed source wavefield for Born modelling too, so that the forward and the
            adjoint are exact transposes. With False the forward is exact, and a probed adjoint is only near
            its transpose.
        keep : int or str, optional
            Bytes, such as ``"4GB"``, for keeping the shots' stored source wavefields between calls. A shot
            that is kept costs one propagation, not two.
        draw : int, optional
            Which draw of random probes to use.

        Returns
        -------
        Jacobian
            With ``dims`` the unknown's shape and ``dimsd`` (ntraces of `shots`, nt).
        """
        born = Born(
            self._engine,
            vp,
            storage=storage,
            data=data,
            shots=shots,
            parameter=parameter,
            imaging=imaging,
            matched=matched,
            keep=keep,
            draw=draw,
        )
        return Jacobian(born)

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
            With ``dims`` those of the survey's wavelet, cut to `shots` if each has its own, and
            ``dimsd`` (ntraces of `shots`, nt).
        """
        indices = check_shots(shots, self.survey)
        return WaveletOperator(self._engine, self._engine.medium(vp, copy=True), indices)

    def plan(
        self,
        storage: Storage | None = None,
        *,
        shots: Sequence[int] | None = None,
        imaging: Imaging = "cross-correlation",
        parameter: str | Sequence[str] = "velocity",
    ) -> Plan:
        """Count the steps and bytes of a gradient in the model, without running it.

        Parameters
        ----------
        storage, shots, imaging, parameter : optional
            As for `jacobian`.

        Returns
        -------
        Plan
        """
        indices = check_shots(shots, self.survey)
        linearisation = Linearisation(self._engine, storage, parameter, imaging)
        migration = linearisation.migration(self._engine.medium(), indices, 0)
        plans = (linearisation.plan(migration, migration.shot(index)) for index in indices)
        return max(plans, key=lambda plan: plan.peak_bytes)

    def replace(self, **changes: Any) -> Modeling:
        """Return a `Modeling` like this one, with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Modeling`. `vmax` and `q_frequency` stay as they are unless they are among them.

        Returns
        -------
        Modeling
        """
        same: Keywords = {"model": self.model, "survey": self.survey, **self._options()}
        new = Modeling(**same | changes)
        if "survey" in changes:
            return new
        return derived(
            new, self, lambda earlier: earlier.replace(**{key: remade(changes[key]) for key in changes})
        )

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._engine.settings.items())
        return f"Modeling({self.model!r}, {self.survey!r}, {settings})"


def _check_options(
    space_order: int, stencil: str, dtype: DTypeLike, offload: str | None, executor: Executor | None
) -> None:
    if whole_number(space_order, "space_order", 2) not in range(2, 17, 2):
        raise ValueError(f"space_order must be even, from 2 to 16, got {space_order}.")
    if not isinstance(stencil, str) or stencil not in ("taylor", "fitted"):
        raise ValueError(f"stencil must be 'taylor' or 'fitted', got {stencil!r}.")
    if dtype is None or dtype not in ("float32", "float64", np.float32, np.float64, float, "f4", "f8"):
        raise ValueError(f"dtype must be 'float32' or 'float64', got {dtype!r}.")
    if offload is not None and offload not in OFFLOADS:
        raise ValueError(f"offload must be None or one of {', '.join(map(repr, OFFLOADS))}, got {offload!r}.")
    executors.check_executor(executor)
    if offload is not None and executors.slots_here(executor):  # a cluster's workers check for themselves
        check_offload(offload)


def _relaxation(model: Model, survey: Survey, q_frequency: float | None) -> Relaxation | None:
    """Return the mechanisms of constant Q over the wavelet's band, if the model has any."""
    reference = None if q_frequency is None else positive(q_frequency, "q_frequency")
    if model.q is None:
        return None
    wavelet = strongest_wavelet(survey)
    low, high = (spectrum.frequency_below(wavelet, survey.dt, share) for share in (1e-4, 0.999))
    reference = reference or spectrum.dominant_frequency(wavelet, survey.dt)
    return Relaxation(reference, min(max(low, high / 50), high / 4), high)


def with_room(F: Modeling, ranges: Mapping[str, tuple[float, float]]) -> Modeling:
    """Return `F` with a time step that holds for its other properties anywhere in these ranges."""
    engine = engine_of(F)
    scheme, properties = engine.scheme, engine.complete(engine.properties)
    step = selection.stable_time_step(scheme.equation, scheme.mesh, F.vmax, properties, engine.water, ranges)
    excess = scheme.dt / step
    return F.replace(vmax=F.vmax * excess) if excess > 1 else F


def quietly_replaced(F: Modeling, **changes: Any) -> Modeling:
    """Return ``F.replace(**changes)`` for our own use. F has given the warnings that concern the user."""
    with warnings.catch_warnings(action="ignore"):
        return F.replace(**changes)


def engine_of(F: Modeling) -> Engine:
    """Return the inside of `F`, for the rest of the package."""
    return F._engine  # noqa: SLF001

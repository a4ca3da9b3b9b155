"""Modelling as a PyTorch module. ``import pylops_probe`` does not load it, since PyTorch is optional."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._checks import Array, byte_count
from .operators.arguments import check_probe_data, check_shots, check_storage
from .operators.born import Born
from .operators.modeling import Modeling, engine_of
from .operators.report import Report
from .storage.protocol import Storage
from .survey import LazyData

try:
    import torch
except ImportError as error:
    raise ImportError(
        'pylops_probe.torch needs PyTorch. Run `pip install ".[torch]"` in a clone of pylops-probe, '
        "or `pip install torch`."
    ) from error

__all__ = ["TorchModeling"]

_NO_SECOND_DERIVATIVES = (
    "TorchModeling has no second derivatives. For Gauss-Newton, do a backward pass of a jvp."
)


class TorchModeling(torch.nn.Module):
    """A `Modeling` that PyTorch can differentiate. Its backward pass is the probed adjoint.

    A call and its backward pass cost two propagations for each shot whose source wavefield fits in `keep`,
    and three for the others. A call that needs no gradient costs one. Forward-mode derivatives are exact Born
    modelling. Second derivatives raise, except at a model that fits the data exactly, where the
    Hessian is that of Gauss-Newton. The transforms of ``torch.func`` raise too.

    Parameters
    ----------
    F : Modeling
        Its executor and threads run the shots.
    storage : optional
        How the source's wavefield reaches the backward pass. The default is that of `Misfit`.
    data : array_like or torch.Tensor, shape (survey.ntraces, nt), optional
        The whole survey's observed data, which `QRProbes` and `HutchPPProbes` draw their probes from.
    parameter : str or tuple of str, optional
        What the input holds, as for `Modeling.jacobian`: the velocity in m/s, or a stack such as
        ``("velocity", "density")``. The other properties are the model's.
    keep : int or str, optional
        Bytes, such as ``"4GB"``, that one call may hold in source wavefields until its backward pass.

    Attributes
    ----------
    report : Report
        About the latest backward pass.
    draw : int
        Which draw of random probes later calls use. It changes only when set, or by `redraw`.
    """

    def __init__(
        self,
        F: Modeling,
        *,
        storage: Storage | None = None,
        data: ArrayLike | LazyData | torch.Tensor | None = None,
        parameter: str | Sequence[str] = "velocity",
        keep: int | str = "1GB",
    ) -> None:
        super().__init__()
        if not isinstance(F, Modeling):
            raise ValueError(f"TorchModeling takes a pp.Modeling, got {type(F).__name__}.")
        self._engine = engine_of(F)
        self._storage = check_storage(storage, self._engine)
        self._parameter, self._keep = parameter, byte_count(keep, "keep")
        self._unknowns = self._engine.unknowns(parameter)
        data = _array(data) if isinstance(data, torch.Tensor) else data
        self._data = check_probe_data(data, self._storage, F.survey)
        self.draw = 0
        self.report = Report()

    def redraw(self) -> None:
        """Move on to the next draw of random probes."""
        self.draw += 1

    def forward(self, vp: torch.Tensor, *, shots: Sequence[int] | torch.Tensor | None = None) -> torch.Tensor:
        """Model the data.

        Parameters
        ----------
        vp : torch.Tensor, shaped like the model or flattened
            The model, float32 or float64, in the unit of `parameter`.
        shots : sequence of int, optional
            The shots to model, in this order. The default is all.

        Returns
        -------
        torch.Tensor, shape (ntraces of `shots`, nt)
            The pressure at the receivers, with the dtype and device of `vp`.
        """
        if not isinstance(vp, torch.Tensor):
            raise ValueError(f"vp must be a torch.Tensor, got {type(vp).__name__}; use torch.tensor(vp).")
        if vp.dtype not in (torch.float32, torch.float64):
            raise ValueError(f"vp must be float32 or float64, got {vp.dtype}; pass vp.float().")
        if torch._C._are_functorch_transforms_active():  # noqa: SLF001
            raise NotImplementedError(
                "TorchModeling cannot run under torch.func transforms, such as grad, vmap and jacrev. Use "
                "torch.autograd.grad, or torch.autograd.functional.jvp and vjp."
            )
        indices = shots.tolist() if isinstance(shots, torch.Tensor) else shots
        tangent = torch.autograd.forward_ad.unpack_dual(vp).tangent
        if tangent is None and not (vp.requires_grad and torch.is_grad_enabled()):
            medium = self._engine.medium(_array(vp), self._unknowns)
            return torch.from_numpy(
                self._engine.simulate(medium, check_shots(indices, self._engine.survey))
            ).to(vp)
        born = Born(
            self._engine,
            _array(vp),
            storage=self._storage,
            data=self._data,
            shots=indices,
            parameter=self._parameter,
            matched=False,
            keep=self._keep,
            draw=self.draw,
        )
        return _Forward.apply(vp, born, self)

    def extra_repr(self) -> str:
        return f"storage={self._storage!r}, parameter={self._parameter!r}"


# The context of an autograd function, on which PyTorch lets us set any attribute.
_Context = Any


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: _Context, vp: torch.Tensor, born: Born, module: TorchModeling) -> torch.Tensor:
        # Only its place in the graph is needed, so the caller may still change it.
        ctx.born, ctx.module, ctx.vp = born, module, vp
        return torch.from_numpy(born.simulate()).to(vp)

    @staticmethod
    def backward(ctx: _Context, source: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Adjoint.apply(source, ctx.vp, ctx.born, ctx.module), None, None

    @staticmethod
    def jvp(ctx: _Context, change: torch.Tensor, *_: object) -> torch.Tensor:
        return _scattered(ctx.born, change)


class _Adjoint(torch.autograd.Function):
    """The backward pass, whose own derivative in `source` gives ``torch.autograd.functional.jvp``."""

    @staticmethod
    def forward(
        ctx: _Context, source: torch.Tensor, vp: torch.Tensor, born: Born, module: TorchModeling
    ) -> torch.Tensor:
        # The graph lives as long as the loss does, usually into the next call.
        # The source wavefields must not.
        ctx.born, ctx.vp, ctx.silent, born.budget = born, vp, not source.any(), 0
        try:
            gradient = born.adjoint(_array(source))
        finally:
            born.kept = {}
        module.report = born.report
        return torch.from_numpy(gradient).reshape(vp.shape).to(source)

    @staticmethod
    def backward(ctx: _Context, change: torch.Tensor) -> tuple[torch.Tensor | None, None, None, None]:
        # The derivative in vp vanishes with the source. That is zero in the trick that gives a jvp, and in a
        # Hessian at a model that fits the data.
        if not ctx.silent:
            raise NotImplementedError(_NO_SECOND_DERIVATIVES)
        return _BornModelling.apply(change, _Refusal.apply(ctx.vp), ctx.born), None, None, None


class _BornModelling(torch.autograd.Function):
    """``J change``, which ``torch.autograd.functional.hvp`` differentiates in `change` once more."""

    @staticmethod
    def forward(ctx: _Context, change: torch.Tensor, vp: torch.Tensor, born: Born) -> torch.Tensor:
        ctx.born, ctx.shape = born, change.shape
        return _scattered(born, change)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: _Context, source: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return torch.from_numpy(ctx.born.adjoint(_array(source))).reshape(ctx.shape).to(source), None, None


class _Refusal(torch.autograd.Function):
    """Passes a tensor on, and raises if a derivative is asked for through it."""

    @staticmethod
    def forward(ctx: _Context, vp: torch.Tensor) -> torch.Tensor:
        return vp.view_as(vp)

    @staticmethod
    def backward(ctx: _Context, gradient: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError(_NO_SECOND_DERIVATIVES)


def _scattered(born: Born, change: torch.Tensor) -> torch.Tensor:
    return torch.from_numpy(born.forward(_array(change).ravel())).to(change)


def _array(tensor: torch.Tensor) -> Array:
    return tensor.numpy(force=True)

"""Modelling as a PyTorch module. ``import pylops_probe`` does not load it, since PyTorch is optional."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ._checks import Array, byte_count
from .operators.arguments import check_parameter, check_probe_data, check_storage
from .operators.jacobian import Jacobian
from .operators.modeling import Modeling
from .operators.report import Report
from .storage.base import Storage

try:
    import torch
except ImportError as error:
    raise ImportError(
        'pylops_probe.torch needs PyTorch. Run `pip install ".[torch]"` in a clone of pylops-probe, '
        "or `pip install torch`."
    ) from error

__all__ = ["TorchModeling"]


class TorchModeling(torch.nn.Module):
    """A `Modeling` that PyTorch can differentiate. Its backward pass is the probed adjoint.

    A call and its backward pass cost two sweeps for each shot whose background fits in `keep`, and three
    for the others. A call that needs no gradient costs one. Second derivatives are not available.

    Parameters
    ----------
    F : Modeling
        Its executor and threads run the shots.
    storage : optional
        How the source's wavefield reaches the backward pass. The default is ``AlignedProbes()``.
    data : array_like or torch.Tensor, shape (survey.ntraces, nt), optional
        The whole survey's observed data, which `QRProbes` and `HutchPPProbes` draw their probes from.
    parameter : {"velocity", "squared_slowness"}, optional
        What the input holds, in m/s or s²/m².
    keep : int or str, optional
        Bytes, such as ``"4GB"``, that one call may hold in backgrounds until its backward pass.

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
        data: Any = None,
        parameter: str = "velocity",
        keep: int | str = "1GB",
    ) -> None:
        super().__init__()
        if not isinstance(F, Modeling):
            raise ValueError(f"TorchModeling takes a pp.Modeling, got {type(F).__name__}.")
        self._modeling, self._storage = F, check_storage(storage)
        self._parameter, self._keep = check_parameter(parameter), byte_count(keep, "keep")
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
        indices = shots.tolist() if isinstance(shots, torch.Tensor) else shots
        if not (vp.requires_grad and torch.is_grad_enabled()):
            job = self._modeling._job(_array(vp), self._parameter)
            return torch.from_numpy(self._modeling._simulate(job, indices)).to(vp)
        J = self._modeling.jacobian(
            _array(vp),
            storage=self._storage,
            data=self._data,
            shots=indices,
            parameter=self._parameter,
            keep=self._keep,
            draw=self.draw,
        )
        return _Sweeps.apply(vp, J, self)

    def extra_repr(self) -> str:
        return f"storage={self._storage!r}, parameter={self._parameter!r}"


class _Sweeps(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, vp: torch.Tensor, J: Jacobian, module: TorchModeling) -> torch.Tensor:
        ctx.J, ctx.module, ctx.shape = J, module, vp.shape
        return torch.from_numpy(J._simulate()).to(vp)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, source: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        # The graph lives as long as the loss does, usually into the next call; the backgrounds must not.
        with ctx.J._last_use():
            gradient = ctx.J.rmatvec(_array(source).ravel())
        ctx.module.report = ctx.J.report
        return torch.from_numpy(gradient).reshape(ctx.shape).to(source), None, None


def _array(tensor: torch.Tensor) -> Array:
    return tensor.numpy(force=True)

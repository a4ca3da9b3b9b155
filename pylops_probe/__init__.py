"""Low-memory wave-equation gradients for FWI and RTM, as PyLops operators on Devito."""

from . import _pylops, datasets, io, plot  # noqa: F401
from .imaging import SubsurfaceOffsets
from .inversion.constraints import TVBall, masked_box, total_variation
from .inversion.fwi import fwi
from .inversion.gauss_newton import GaussNewton
from .inversion.history import FWIResult, Iteration
from .inversion.lsrtm import LSRTMResult, lsrtm
from .inversion.rtm import rtm
from .inversion.smooth import SmoothTerm
from .inversion.spg import SPG
from .model import Model
from .operators.accuracy import PoorGradientWarning
from .operators.jacobian import Jacobian
from .operators.losses import Huber, StudentT
from .operators.misfit import Misfit
from .operators.modeling import Modeling
from .operators.preconditioners import (
    BandPass,
    DepthScaling,
    DirectWaveMute,
    IlluminationScaling,
    OffsetMute,
    WaterMute,
)
from .operators.report import Plan, Report
from .storage.aligned import AlignedProbes
from .storage.boundary import BoundarySaving
from .storage.checkpointing import Checkpointing
from .storage.shared import FourierProbes, GaussianProbes, HutchPPProbes, QRProbes, RademacherProbes
from .storage.snapshots import FullStorage, Snapshots
from .survey import Survey, ricker

__all__ = [
    "SPG",
    "AlignedProbes",
    "BandPass",
    "BoundarySaving",
    "Checkpointing",
    "DepthScaling",
    "DirectWaveMute",
    "FWIResult",
    "FourierProbes",
    "FullStorage",
    "GaussNewton",
    "GaussianProbes",
    "Huber",
    "HutchPPProbes",
    "IlluminationScaling",
    "Iteration",
    "Jacobian",
    "LSRTMResult",
    "Misfit",
    "Model",
    "Modeling",
    "OffsetMute",
    "Plan",
    "PoorGradientWarning",
    "QRProbes",
    "RademacherProbes",
    "Report",
    "SmoothTerm",
    "Snapshots",
    "StudentT",
    "SubsurfaceOffsets",
    "Survey",
    "TVBall",
    "WaterMute",
    "datasets",
    "fwi",
    "io",
    "lsrtm",
    "masked_box",
    "plot",
    "ricker",
    "rtm",
    "total_variation",
]

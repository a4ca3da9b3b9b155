"""Low-memory wave-equation gradients for FWI and RTM, as PyLops operators on Devito."""

from . import _pylops, datasets, io, plot  # noqa: F401
from .imaging import SubsurfaceOffsets
from .inversion.adam import Adam
from .inversion.bounds import masked_box
from .inversion.fwi import fwi
from .inversion.gauss_newton import GaussNewton
from .inversion.history import FWIResult, Iteration, TraceFit
from .inversion.lbfgs import LBFGS
from .inversion.lsrtm import LSRTMResult, lsrtm
from .inversion.rtm import rtm
from .inversion.smooth import SmoothTerm
from .inversion.spg import SPG
from .inversion.tv import TVBall, total_variation
from .model import Model
from .operators.accuracy import PoorGradientWarning
from .operators.filters import BandPass, DirectWaveMute, OffsetMute
from .operators.jacobian import Jacobian
from .operators.line_source import to_line_source
from .operators.losses import Huber, StudentT
from .operators.misfit import Misfit
from .operators.modeling import Modeling
from .operators.preconditioners import DepthScaling, GaussianSmoothing, IlluminationScaling, WaterMute
from .operators.report import Plan, Report
from .operators.weights import Gain, MoveoutWindow, TraceBalance
from .storage.aligned import AlignedProbes
from .storage.boundary import BoundarySaving
from .storage.checkpointing import Checkpointing
from .storage.shared import FourierProbes, GaussianProbes, HutchPPProbes, QRProbes, RademacherProbes
from .storage.snapshots import FullStorage, Snapshots
from .survey import Survey, ricker

__all__ = [
    "LBFGS",
    "SPG",
    "Adam",
    "AlignedProbes",
    "BandPass",
    "BoundarySaving",
    "Checkpointing",
    "DepthScaling",
    "DirectWaveMute",
    "FWIResult",
    "FourierProbes",
    "FullStorage",
    "Gain",
    "GaussNewton",
    "GaussianProbes",
    "GaussianSmoothing",
    "Huber",
    "HutchPPProbes",
    "IlluminationScaling",
    "Iteration",
    "Jacobian",
    "LSRTMResult",
    "Misfit",
    "Model",
    "Modeling",
    "MoveoutWindow",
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
    "TraceBalance",
    "TraceFit",
    "WaterMute",
    "datasets",
    "fwi",
    "io",
    "lsrtm",
    "masked_box",
    "plot",
    "ricker",
    "rtm",
    "to_line_source",
    "total_variation",
]

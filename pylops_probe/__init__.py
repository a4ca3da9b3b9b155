"""Low-memory wave-equation gradients for FWI and RTM, as PyLops operators on Devito."""

from . import datasets, io, plot
from .imaging import SubsurfaceOffsets
from .model import Model
from .operators.accuracy import PoorGradientWarning
from .operators.jacobian import Jacobian
from .operators.misfit import Misfit
from .operators.modeling import Modeling
from .operators.report import Plan, Report
from .storage.aligned import AlignedProbes
from .storage.boundary import BoundarySaving
from .storage.checkpointing import Checkpointing
from .storage.shared import FourierProbes, GaussianProbes, HutchPPProbes, QRProbes, RademacherProbes
from .storage.snapshots import FullStorage, Snapshots
from .survey import Survey, ricker

__all__ = [
    "AlignedProbes",
    "BoundarySaving",
    "Checkpointing",
    "FourierProbes",
    "FullStorage",
    "GaussianProbes",
    "HutchPPProbes",
    "Jacobian",
    "Misfit",
    "Model",
    "Modeling",
    "Plan",
    "PoorGradientWarning",
    "QRProbes",
    "RademacherProbes",
    "Report",
    "Snapshots",
    "SubsurfaceOffsets",
    "Survey",
    "datasets",
    "io",
    "plot",
    "ricker",
]

# The public names, and where each lives. `lazy_loader` reads this file too.
from . import datasets, io, plot
from .fitting.components import ComponentBalance
from .fitting.cutting import cut_records
from .fitting.dispersion import Dispersion, dispersion
from .fitting.filters import BandPass, DirectWaveMute, OffsetMute
from .fitting.line_source import to_line_source
from .fitting.losses import Huber, StudentT
from .fitting.weights import Gain, MoveoutWindow, TraceBalance
from .gathers import AngleGathers
from .imaging import SubsurfaceOffsets
from .inversion.angle_gathers import angle_gathers
from .inversion.constraints.bounds import masked_box
from .inversion.constraints.smooth import SmoothTerm
from .inversion.constraints.tv import TVBall, total_variation
from .inversion.evidence.assess import assess
from .inversion.evidence.verdict import Verdict
from .inversion.fwi import fwi
from .inversion.history import FWIResult, Iteration, TraceFit
from .inversion.lsrtm import LSRTMResult, lsrtm
from .inversion.rtm import rtm
from .inversion.solvers.adam import Adam
from .inversion.solvers.gauss_newton import GaussNewton
from .inversion.solvers.lbfgs import LBFGS
from .inversion.solvers.spg import SPG
from .layers import layered_model, sea_floor
from .model import Model
from .operators.accuracy import PoorGradientWarning
from .operators.jacobian import Jacobian
from .operators.misfit import Misfit
from .operators.modeling import Modeling
from .operators.preconditioners import DepthScaling, GaussianSmoothing, IlluminationScaling, WaterMute
from .operators.report import Plan, Report
from .picking.pick import pick
from .picks import Picks
from .storage.aligned.probes import AlignedProbes
from .storage.boundary import BoundarySaving
from .storage.checkpointing import Checkpointing
from .storage.packed import PackedSnapshots
from .storage.shared import FourierProbes, GaussianProbes, HutchPPProbes, QRProbes, RademacherProbes
from .storage.snapshots import FullStorage, Snapshots
from .survey import Survey, ricker, towed_receivers
from .traveltime.operator import Traveltimes
from .traveltime.tomography import Tomogram, tomography

__all__ = [
    "LBFGS",
    "SPG",
    "Adam",
    "AlignedProbes",
    "AngleGathers",
    "BandPass",
    "BoundarySaving",
    "Checkpointing",
    "ComponentBalance",
    "DepthScaling",
    "DirectWaveMute",
    "Dispersion",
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
    "PackedSnapshots",
    "Picks",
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
    "Tomogram",
    "TraceBalance",
    "TraceFit",
    "Traveltimes",
    "Verdict",
    "WaterMute",
    "angle_gathers",
    "assess",
    "cut_records",
    "datasets",
    "dispersion",
    "fwi",
    "io",
    "layered_model",
    "lsrtm",
    "masked_box",
    "pick",
    "plot",
    "ricker",
    "rtm",
    "sea_floor",
    "to_line_source",
    "tomography",
    "total_variation",
    "towed_receivers",
]

from dataclasses import dataclass
from .snapshots import Snapshots


@dataclass(frozen=True)
class AlignedProbes(Snapshots):
    rank: int = 32

r"""
From land records to a model
============================

A hammer and vertical geophones on uneven ground, over a slow weathered layer with a buried channel.
Three commands lead from the SEG-2 files to a model: ``pick``, ``tomo`` and ``fwi``.
"""

# %%
# The field work
# --------------
# We have no field, so we model the records. With records of your own, skip to the next section.
# ``surface`` is the ground's z, which points down. Stations on it need a direction: the sources become
# forces, and the receivers record particle velocity.

import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

x, z = np.indices((121, 46), "f4")
ground = 7 + 3 * np.sin(x[:, 0] / 19)
depth = np.maximum(z - ground[:, None], 0)
channel = np.exp(-(((x - 60) / 10) ** 2) - ((depth - 8) / 4) ** 2)
true = pp.Model((600 + 40 * depth) * (1 - 0.25 * channel), spacing=1.0, surface=ground)

dt, down = 0.0005, (0, 1)
sources, geophones = (
    np.c_[xs, np.interp(xs, x[:, 0], ground)] for xs in (np.arange(4, 120, 16), np.arange(2, 120, 4))
)
t = dt * np.arange(400)
blow = t**3 * np.exp(-t / 0.003) * np.sin(300 * t)
survey = pp.Survey(sources, geophones, blow, dt, source_direction=down, receiver_direction=down)
records = pp.Modeling(true, survey, free_surface=True)().reshape(len(sources), len(geophones), -1)
records[3] = np.pad(records[3], [(0, 0), (30, 0)])[:, :400]  # this shot's trigger fires 15 ms early
records[:, 11] *= -1  # and this geophone is wired the wrong way round


def seg2(traces):
    """Return the bytes that a seismograph would write for one shot."""
    text = f"SAMPLE_INTERVAL {dt}\0".encode()
    keys = (struct.pack("<H", len(text) + 2) + text).ljust(32, b"\0")
    header = struct.pack("<HHIIB", 0x4422, 64, 4 * len(t), len(t), 4).ljust(32, b"\0") + keys
    first = 36 + 4 * len(traces)
    pointers = first + (64 + 4 * len(t)) * np.arange(len(traces))
    start = struct.pack("<4H6B", 0x3A55, 1, 4 * len(traces), len(traces), 1, 0, 0, 1, 10, 0).ljust(32, b"\0")
    body = b"".join(header + trace.astype("<f4").tobytes() for trace in traces)
    return start + pointers.astype("<u4").tobytes() + bytes(4) + body


scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
for number, traces in enumerate(records):
    (folder / f"shot{number}.seg2").write_bytes(seg2(traces))
for name, points in (("shots.csv", sources), ("geophones.csv", geophones)):
    np.savetxt(folder / name, points, delimiter=",", header="x,z", comments="")

# %%
# The job, and three commands
# ---------------------------
# The job names the records, their positions, and the files by which each command hands on to the next.

(folder / "line.toml").write_text("""
[data]
file = "*.seg2"
sources = "shots.csv"
receivers = "geophones.csv"
source_direction = [0, 1]
receiver_direction = [0, 1]

[model]
file = "line_tomo.h5"

[picks]
file = "line_picks.csv"
""")

for command in ("pick", "tomo", "fwi"):  # in a terminal: pylops-probe pick line.toml, and so on
    words = [sys.executable, "-m", "pylops_probe", command, "line.toml"]
    print(subprocess.run(words, cwd=folder, capture_output=True, text=True, check=True).stdout)

# %%
# The picker has found both faults. Tomography gives nearly all of the model, and FWI refines it a little.

fig, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
style = {"cmap": "turbo", "vmin": 500, "vmax": 2000}
tomogram = pp.io.read_model(folder / "line_tomo.h5")
result = tomogram.replace(vp=pp.io.read_model(folder / "line_fwi.segy").vp)
pp.plot.model(tomogram, title="Tomogram", ax=axes[0], **style)
pp.plot.model(result, title="After FWI", ax=axes[1], **style)
pp.plot.model(true, survey=survey, title="True model", ax=axes[2], **style)
scratch.cleanup()
plt.show()

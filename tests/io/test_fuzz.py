"""Mutations of our own files must give a result or a ValueError that names the file.

``python tests/io/test_fuzz.py COUNT [SEED]`` runs more than the test does. Memory and processor time are
capped, so a runaway parser fails instead of taking the machine.
"""

import random
import re
import signal
import struct
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
from land_files import seg2, sps_point, sps_relation
from segy_files import segy

import pylops_probe as pp
from pylops_probe.cli import jobfile
from pylops_probe.cli.problem import problem
from pylops_probe.cli.wavelet import wavelet
from pylops_probe.io._describe import describe
from pylops_probe.io._segy.fields import EXTENSION, FIELDS
from pylops_probe.io._tables.geometry import read_geometry

resource = pytest.importorskip("resource")
pytest.importorskip("segyio")

VP = (1500.0 + 100 * np.arange(5) + np.arange(12)[:, None]).astype("f4")
JOB = """version = 1
[model]
vp = [[0, 1500], [200, 2500]]
shape = [30, 20]
spacing = 10
regrid = { spacing = 12.5, extent = [[0, 250], [0, 150]] }
[survey]
sources = { x = { start = 50, stop = 150, step = 50 }, z = 15 }
receivers = [[0, 25], [40, 25]]
towed = true
dt = 0.004
nt = 100
t0 = 0.0
[wavelet]
frequency = 9
scale = 2
[modeling]
absorbing_cells = 10
vmax = 3000
"""
WORDS = ["0", "-1", "1e308", "1e-320", "1e9", "nan", "inf", "9" * 30, "9" * 400, "100000", "0.00001", "", '"']
WORDS += [
    "x",
    "z",
    "n/a",
    ",",
    ";",
    "\n",
    "#",
    "[",
    "]]",
    "{}",
    "[]",
    "=",
    "true",
    "é",
    "\0",
    "[" * 600,
    "()",
]
NUMBERS = [0, 1, 2, 3, -1, -2, 127, 255, 256, 32767, -32768, 2**31 - 1, -(2**31)]
BINARY = [
    3217,
    3221,
    3225,
    3255,
    3257,
    3269,
    3273,
    3297,
    3501,
    3502,
    3505,
    3507,
    3513,
    3517,
    3521,
    3525,
    3529,
]


def shots(path):
    np.asarray(pp.io.read_shots(path).data)
    pp.io.read_shots(path, reciprocal=True, ndim=2)


def model(path):
    describe(path)
    pp.io.read_model(path, spacing=10)


def seeds(folder):
    """Sound files as name, bytes and reader."""
    i, j = np.mgrid[:4, :3].reshape(2, -1)
    bare, line = dict(fldr=0, sx=0, gx=0), [(4e5, 6e6), (4e5 + 3, 6e6 + 4)]
    segy(folder / "shots.sgy", offset=[50, 100, 150] * 2, trid=1, binary=[(3501, "B", 1)])
    segy(folder / "two.sgy", binary=[(3501, "B", 2), (3507, "I", 1)], extension={41: 2.5})
    segy(folder / "shots.su", su=True, order="<")
    segy(folder / "cube.sgy", VP, cdpx=8 * i - 6 * j, cdpy=6 * i + 8 * j, iline=i, xline=j, **bare)
    segy(folder / "line.sgy", VP, cdpx=8 * np.arange(12), cdpy=6 * np.arange(12), **bare)
    pp.io.write_model(folder / "own.sgy", pp.Model(VP, 10, line=line))
    survey = pp.Survey([[0, 1], [5, 1]], [[9, 2], [20, 2]], np.ones(5), 0.004, line=line)
    pp.io.write_shots(folder / "ours.sgy", survey, VP[:4])
    readers = {"shots": shots, "two": shots, "ours": shots}
    yield from ((p.name, p.read_bytes(), readers.get(p.stem, model)) for p in sorted(folder.iterdir()))
    header = 'n1=5 d1=0.01 o1=0 unit1=km label1="Depth"\nn2=12 d2=0.01 o2=1 unit2=km in="stdin" data_format='
    values = "\n".join(" ".join(f"{v:g}" for v in row) for row in VP)
    yield "m.rsf", f"{header}native_float\n\f\f\4".encode() + VP.tobytes(), model
    yield "a.rsf", f"{header}ascii_int\n\f\f\4{values}".encode(), model
    yield "m.txt", values.encode(), model
    cells = "".join(f"{10 * x};{10 * z};{1500 + z},5\n" for x in range(3) for z in range(3))
    yield "m.csv", f"x (m);z (m);vp (m/s)\n{cells}".encode(), model
    yield (
        "p.csv",
        b"# shots\nid,x,depth\nS1,100.5,20\nS2,200,20\nS3,300,20\n",
        lambda path: read_geometry(path, path),
    )
    yield (
        "w.csv",
        b"time,amplitude\n0,0\n0.002,1\n0.004,-1\n0.006,0\n",
        lambda p: wavelet({"file": p}, 2, 9, 0.004),
    )
    yield (
        "r.csv",
        b"shot,x,z\n1,0,2\n1,5,2\n2,5,2\n2,9,2\n",
        lambda path: read_geometry([(0, 1), (4, 1)], path),
    )
    yield "r.geo", b"1\t0.00\t0\t0.\n2\t0.94\t0\t0\n3\t1.92\t0\t0\n", lambda path: read_geometry(path, path)
    points = [sps_point(kind, number, 8 * number, 6 * number, 100) for kind in "SR" for number in (1, 2, 3)]
    sps = "H00 SPS format version num.     SPS 2.1;\n" + "".join(points) + sps_relation(1, 2, (1, 3), (1, 3))
    yield "a.sps", sps.encode(), lambda path: read_geometry(path, path)
    keys = {"DELAY": -0.01, "STACK": 2, "DESCALING_FACTOR": 0.5, "RECEIVER": "VERTICAL_GEOPHONE", "DATUM": 5}
    yield "a.sg2", seg2(folder / "a.sg2", VP[:3], lambda _: keys).read_bytes(), shots
    given = {"sources": [(0, 1)], "receivers": [(x, 1) for x in range(12)], "dt": 0.004}
    yield "s.txt", values.encode(), lambda path: pp.io.read_shots(path, **given)
    yield (
        "s.rsf",
        f"{header}native_float\n\f\f\4".encode() + VP.tobytes(),
        lambda path: pp.io.read_shots(path, **given),
    )
    earth = pp.Model(VP, 10, origin=(1000, 0))
    yield (
        "d.rsf",
        f"{header}native_float\n\f\f\4".encode() + VP.tobytes(),
        lambda path: pp.io.read_property(path, "density", earth),
    )
    yield (
        "g.csv",
        b"x,y,elevation\n1000,0,-2\n1050,0,-9\n1110,0,-4\n",
        lambda path: pp.io.read_property(path, "surface", earth),
    )
    np.savez(folder / "m.npz", vp=VP, x=10.0 * np.arange(12), z=10.0 * np.arange(5))
    np.savez(folder / "g.npz", x=[1000, 1050, 1110], elevation=[-2, -9, -4])
    yield "g.npz", (folder / "g.npz").read_bytes(), lambda path: pp.io.read_property(path, "surface", earth)
    hill = b",,\n,1500,\n1600,1610,1620\n1700,1710,1720\n"
    yield "hill.csv", hill, lambda path: pp.io.read_model(path, spacing=10, axes="zx", surface=15)
    yield "m.npz", (folder / "m.npz").read_bytes(), pp.io.read_model
    yield (
        "p.sgt",
        b"3 # points\n#x y\n0 1\n10 2\n20 1\n2 # picks\n#s g t\n1 2 0.01\n1 3 0.02\n",
        pp.io.read_picks,
    )
    table = b"shot,receiver,time (ms),delay\n1,1,9,0\n1,2,nan,0\n2,1,4.5,3\n2,2,15,3\n"
    yield "picks.csv", table, lambda path: pp.io.read_picks(path, survey)
    yield "job.toml", JOB.encode(), lambda path: problem(jobfile.load(path), observed=False)


def mutated(name, raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, way = rng.randrange(len(raw) + 1), rng.random()
        if way < 0.06:
            del raw[at : at + rng.choice([1, 7, 240, 10**6])]
        elif way < 0.1:
            raw[at:at] = raw[rng.randrange(len(raw) + 1) :][: rng.choice([3, 30, 280])]
        elif way < 0.2:
            raw[at : at + 2] = rng.randbytes(2)
        elif name.endswith((".sgy", ".su")) and (way < 0.85 or name[0] != "o"):
            start = 3600 * name.endswith(".sgy")
            stride = {"two.sgy": 520, "shots.sgy": 280, "shots.su": 280}.get(name, 260)
            byte = rng.choice([b for b, _ in FIELDS.values()] + [240 + b for b, *_ in EXTENSION.values()])
            traces = range(start + byte, len(raw), stride)
            places = rng.choice([[rng.choice(BINARY)], traces, traces[rng.randrange(3) :][:1]])
            value = rng.choice(
                [struct.pack(">i", rng.choice(NUMBERS))[rng.choice([0, 2, 3]) :], rng.randbytes(8)]
            )
            for place in places:
                raw[place - 1 : place - 1 + len(value)] = value
        else:
            code = "cp037" if name.endswith(".sgy") else "latin-1"
            if words := list(re.finditer(r"[\w.]+|\S", raw[:900].decode(code))):
                raw[slice(*rng.choice(words).span())] = rng.choice(WORDS).encode(code)
    return raw


def too_long(*_):
    raise RuntimeError("The parser ran away.")


def fuzz(count, seed):
    """Return each distinct failure, and how many files were read and refused."""
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (2 << 30),) * 2)
    signal.signal(signal.SIGVTALRM, too_long)
    warnings.simplefilter("ignore")
    failures, read = {}, 0
    with tempfile.TemporaryDirectory() as folder:
        sound = list(seeds(Path(folder)))
        for case in range(-len(sound), count):
            name, raw, reader = sound[case % len(sound)]
            path = Path(folder) / name
            path.write_bytes(raw if case < 0 else mutated(name, raw, random.Random(f"{seed} {case}")))
            signal.setitimer(signal.ITIMER_VIRTUAL, 20)
            try:
                reader(path)
                read += 1
            except Exception as error:
                clear = isinstance(error, ValueError | FileNotFoundError) and name in str(error)
                if case < 0 or not clear:
                    frames = [
                        f for f in traceback.extract_tb(error.__traceback__) if "pylops_probe" in f.filename
                    ]
                    failures[f"{frames[-1].filename}:{frames[-1].lineno}"] = (
                        f"{name}, case {case}: {error!r:.200}"
                    )
    return failures, read


def test_mutated_files_are_read_or_clearly_refused():
    done = subprocess.run([sys.executable, __file__, "2200"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert 300 < int(done.stdout.split()[0]) < 1900, "Mutations must leave some files sound, and not all."


if __name__ == "__main__":
    failures, read = fuzz(int(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "0")
    print(read, "were read", *(f"\n{place} {text}" for place, text in failures.items()))
    sys.exit(bool(failures))

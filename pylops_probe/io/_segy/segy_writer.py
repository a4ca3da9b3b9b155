"""Writing SEG-Y: revision 1, big-endian, IEEE floats, metres."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from ..._coordinates import Line, on_map, to_map
from ...gathers import AngleGathers
from ...model import Model
from ...survey import Survey, centres
from .._formats import version_for
from .._optional import require
from .._records.shots import Shots
from .fields import FIELDS
from .file import STAMP, scaled
from .meaning import GEOPHONES, PRESSURE

_FIX = "write HDF5 (.h5) instead"
_POLARITY_BYTE = 3257
# Many readers take the 2-byte fields as signed.
_SHORT, _LONG = 2**15 - 1, 2**31 - 1


def write_shots(
    path: Path, survey: Survey | Shots, line: Line | None, nt: int, gathers: Iterable[Array]
) -> None:
    """Write one gather at a time."""
    interval = round(survey.dt * 1e6)
    if not 1 <= interval <= _SHORT or abs(interval - survey.dt * 1e6) > 1e-7 * interval:
        raise ValueError(
            f"SEG-Y holds dt as 1 to {_SHORT} whole microseconds, but dt is {survey.dt * 1e6:.9g} µs. "
            f"Resample the data, or {_FIX}."
        )
    delay, time_scalar = _delay(survey.t0)
    fired, codes = centres(survey.sources), _codes(survey)
    ndim, sources = fired.shape[1], on_map(fired, line)
    # Shots often share their receivers, and then so do these.
    distinct = {id(spread): spread for spread in survey.receivers}
    mapped = {key: on_map(spread, line) for key, spread in distinct.items()}
    largest = np.max([np.abs(points).max(axis=0) for points in (sources, *mapped.values())], axis=0)
    across, down = _divisor(largest[:-1].max()), _divisor(largest[-1])
    divisors = np.array([across] * (len(largest) - 1) + [down])
    for points in (sources, *mapped.values()):
        error = np.abs(np.rint(points * divisors) / divisors - points).max()
        # Rounding may shift an arrival through water by a tenth of a sample.
        if error > 150 * survey.dt:
            raise ValueError(
                f"SEG-Y would round positions by {error:.2g} m, too much at dt = {survey.dt:g} s. "
                f"Move the origin nearer to the survey, or {_FIX}."
            )
    counts = [len(spread) for spread in survey.receivers]
    text = [
        "SHOT RECORDS. LENGTHS IN METRES. SHOT NUMBER IN BYTES 9-12.",
        "RECEIVER DEPTH IS MINUS THE ELEVATION IN BYTES 41-44.",
        "SOURCE DEPTH IS BYTES 49-52 MINUS THE ELEVATION IN BYTES 45-48.",
    ]
    stamp = {"KIND": "SHOTS", "NDIM": str(ndim)}
    if survey.reciprocal:
        stamp["RECIPROCAL"] = "1"
        text.append("THESE ARE RECEIVER GATHERS: SOURCES AND RECEIVERS HAVE SWAPPED THEIR ROLES.")
    # With geophones, whose downward motion is positive, the standard has a rise in pressure negative.
    polarity = 2 if codes is None else 1
    if survey.reciprocal or (codes is not None and PRESSURE in codes):
        stamp["VERSION"] = "3"
    with _created(
        path, sum(counts), nt, interval, max(counts), stamp, text, line if ndim == 2 else None
    ) as file:
        file.bin.update({_POLARITY_BYTE: polarity})
        row = 0
        for shot, (local, gather) in enumerate(zip(survey.receivers, gathers, strict=True)):
            source, spread = sources[shot], mapped[id(local)]
            s, r = np.rint(source * divisors), np.rint(spread * divisors)
            apart = local[:, :-1] - fired[shot, :-1]
            fields = {
                "record": shot + 1,
                "channel": np.arange(len(spread)) + 1,
                "offset": np.rint(apart[:, 0] if ndim == 2 else np.hypot(*apart.T)).clip(-_LONG, _LONG),
                "source_x": s[0],
                "receiver_x": r[:, 0],
                "source_depth": max(s[-1], 0),
                "source_elevation": max(-s[-1], 0),
                "receiver_elevation": -r[:, -1],
                "coordinate_scalar": _scalar(across),
                "elevation_scalar": _scalar(down),
                "delay": delay,
                "time_scalar": time_scalar,
                "interval": interval,
            } | ({} if codes is None else {"code": codes[row : row + len(spread)]})
            if len(source) == 3:
                fields |= {"source_y": s[1], "receiver_y": r[:, 1]}
            if codes is not None:
                gather = np.where(codes[row : row + len(spread), None] == PRESSURE, -gather, gather)
            row = _append(file, row, gather, fields)


def _codes(survey: Survey | Shots) -> Array | None:
    """Each trace's identification code, if there are geophones."""
    if survey.receiver_direction is None:
        return None
    ntraces, ndim = sum(map(len, survey.receivers)), survey.sources.shape[-1]
    directions, codes = np.broadcast_to(survey.receiver_direction, (ntraces, ndim)), np.zeros(ntraces, int)
    for code, vector in ({PRESSURE: (0, 0, 0)} | GEOPHONES).items():
        along = vector if ndim == 3 else vector[::2]
        codes[(directions == along).all(axis=1) & (codes == 0)] = code
    if not codes.all():
        raise ValueError(f"SEG-Y names geophones only along +x, +y and +z. Turn the traces, or {_FIX}.")
    return codes


def write_grid(path: Path, values: Array, model: Model, kind: str) -> None:
    """Write a model or an image, whose exact grid goes in the text header."""
    names = "XZ" if model.ndim == 2 else "XYZ"
    axes = zip(names, model.shape, model.spacing, model.origin, strict=True)
    stamp = {"KIND": kind.upper()} | {name: f"{n} {step!r} {start!r}" for name, n, step, start in axes}
    interval, unit = _depth_step(model)
    delay, time_scalar = _first_depth(model.origin[-1])
    text = [
        "VELOCITY IN M/S, AGAINST DEPTH." if kind == "model" else "IMAGE, AGAINST DEPTH.",
        "EACH AXIS ABOVE GIVES ITS CELLS, THEN ITS STEP AND START IN METRES.",
        f"THE SAMPLE INTERVAL IS THE DEPTH STEP, ROUNDED TO {unit}.",
        "THE DELAY (109, SCALAR AT 215) IS THE FIRST DEPTH, ROUNDED, IN METRES.",
        "X AND Y IN BYTES 181-188. INLINE (189) COUNTS X, CROSSLINE (193) COUNTS Y.",
    ]
    cube = values.reshape(len(values), -1, model.shape[-1])
    nx, ny, nz = cube.shape
    y = model.origin[1] + model.spacing[1] * np.arange(ny) if model.ndim == 3 else np.zeros(1)

    def places(index: int) -> Array:
        local = np.c_[np.full(ny, model.origin[0] + index * model.spacing[0]), y]
        return to_map(local, model.line) if model.line else local

    divisor = _divisor(np.abs([places(0), places(nx - 1)]).max())
    with _created(path, nx * ny, nz, interval, 1, stamp, text, model.line) as file:
        for index, section in enumerate(cube):
            east, north = np.rint(places(index) * divisor).T
            fields = {
                "cdp_x": east,
                "cdp_y": north,
                "inline": index + 1,
                "crossline": np.arange(ny) + 1,
                "coordinate_scalar": _scalar(divisor),
                "interval": interval,
                "delay": delay,
                "time_scalar": time_scalar,
            }
            _append(file, index * ny, section, fields)


def write_gathers(path: Path, gathers: AngleGathers, model: Model) -> None:
    """Write angle gathers, with a trace for each place and angle."""
    places, count, nz = gathers.values.shape
    stamp = {"VERSION": "3", "KIND": "GATHERS", "X": f"{places} 1 0", "Y": f"{count} 1 0"}
    stamp["Z"] = f"{nz} {model.spacing[-1]!r} {model.origin[-1]!r}"
    (interval, unit), (delay, time_scalar) = _depth_step(model), _first_depth(model.origin[-1])
    text = [
        "ANGLE GATHERS, AGAINST DEPTH. X COUNTS THE PLACES AND Y THE ANGLES.",
        f"THE SAMPLE INTERVAL IS THE DEPTH STEP, ROUNDED TO {unit}.",
        "THE PLACE: ITS NUMBER IN BYTES 21-24, ITS X AND Y IN BYTES 181-188.",
        "THE ANGLE OF INCIDENCE: DEGREES IN BYTES 37-40, THOUSANDTHS IN 193-196.",
        "THE GATHER'S FLATNESS: MILLIONTHS IN BYTES 189-192.",
    ]
    local = np.c_[gathers.at, np.zeros(places)][:, :2]
    points = to_map(local, model.line) if model.line else local
    divisor = _divisor(np.abs(points).max())
    with _created(path, places * count, nz, interval, count, stamp, text, model.line) as file:
        for place, traces in enumerate(gathers.values):
            east, north = np.rint(points[place] * divisor)
            fields = {
                "cdp": place + 1,
                "cdp_trace": np.arange(count) + 1,
                "offset": np.rint(gathers.angles),
                "crossline": np.rint(1e3 * gathers.angles),
                "inline": np.rint(1e6 * gathers.flatness[place]),
                "cdp_x": east,
                "cdp_y": north,
                "coordinate_scalar": _scalar(divisor),
                "interval": interval,
                "delay": delay,
                "time_scalar": time_scalar,
            }
            _append(file, place * count, traces, fields)


def _depth_step(model: Model) -> tuple[int, str]:
    """Return the sample interval that stands for the depth step, and its unit."""
    millimetres = round(model.spacing[-1] * 1000)
    if 1 <= millimetres <= _SHORT:
        return millimetres, "MILLIMETRES"
    return int(np.clip(round(model.spacing[-1]), 1, _SHORT)), "METRES"


def _first_depth(z: float) -> tuple[int, int]:
    """Return the delay and its scalar that put the first sample at the depth `z`, in m.

    Other programs take our depth step in mm for an interval in µs, so the delay's ms stand for m.
    """
    # Whole metres come first, since many readers ignore the scalar. The last ones round a great depth.
    scalars = (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000)
    delays = {scalar: z * -scalar if scalar < 0 else z / scalar for scalar in scalars}
    fitting = [scalar for scalar in scalars if abs(delays[scalar]) <= _SHORT]
    if not fitting:
        raise ValueError(f"A depth of {z:g} m is too large for SEG-Y. Move the origin, or {_FIX}.")

    def rounding_error(scalar: int) -> float:
        return round(abs(z - float(scaled(np.rint(delays[scalar]), np.array(scalar)))), 6)

    nearest = min(fitting, key=rounding_error)
    return round(delays[nearest]), nearest


def _divisor(largest: float) -> int:
    """The finest of SEG-Y's scales at which a length fits."""
    for divisor in (10000, 1000, 100, 10, 1):
        if largest * divisor <= _LONG:
            return divisor
    raise ValueError(f"A coordinate of {largest:g} m is too large for SEG-Y. Move the origin, or {_FIX}.")


def _scalar(divisor: int) -> int:
    return 1 if divisor == 1 else -divisor


def _delay(t0: float) -> tuple[int, int]:
    """The delay in ms and its scalar; plain ms come first, since many readers ignore the scalar."""
    for scalar in (1, -10, -100, -1000, -10000, 10, 100, 1000):
        value = t0 * 1000 * (-scalar if scalar < 0 else 1 / scalar)
        if abs(round(value)) <= _SHORT and abs(value - round(value)) <= 1e-7 * abs(value) + 1e-9:
            return round(value), scalar
    raise ValueError(f"SEG-Y holds t0 to four or five digits, but t0 is {t0!r} s. Round it, or {_FIX}.")


@contextmanager
def _created(
    path: Path,
    ntraces: int,
    nt: int,
    interval: int,
    fold: int,
    stamp: dict[str, str],
    text: list[str],
    line: Line | None,
) -> Iterator[Any]:
    if nt > 2 * _SHORT + 1:
        raise ValueError(
            f"SEG-Y holds at most {2 * _SHORT + 1} samples a trace, not {nt}. Cut them, or {_FIX}."
        )
    segyio = require("segyio", "Writing SEG-Y")
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, ntraces, np.arange(nt)
    entries = {"VERSION": version_for(line), "TRACES": ntraces} | stamp
    entries |= {f"LINE{index}": f"{x!r} {y!r}" for index, (x, y) in enumerate(line or ())}
    if line:
        text = [*text, "COORDINATES ARE ON THE MAP. OUR X RUNS FROM MAP POINT LINE0 TOWARD LINE1."]
    lines = dict(enumerate([f"{STAMP} {key} = {value};" for key, value in entries.items()] + text, 1))
    lines |= {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    with segyio.create(str(path), spec) as file:
        file.text[0] = "".join(f"C{n:2} {lines.get(n, '')}".ljust(80) for n in range(1, 41))
        field = segyio.BinField
        file.bin.update(
            {
                field.Traces: fold if fold <= _SHORT else 0,
                field.AuxTraces: 0,
                field.Interval: interval,
                field.IntervalOriginal: interval,
                field.MeasurementSystem: 1,
                field.SEGYRevision: 1,
                field.TraceFlag: 1,
            }
        )
        yield file
    # segyio does not report a failure to write its last buffer.
    if path.stat().st_size != 3600 + ntraces * (240 + 4 * nt):
        raise OSError("The file ended early")


def _append(file: Any, row: int, traces: Array, fields: dict[str, Any]) -> int:
    fields = {"code": 1} | fields | {"coordinate_units": 1, "samples": traces.shape[1]}
    numbers = row + np.arange(len(traces))
    columns = {1: numbers + 1, 5: numbers + 1} | {FIELDS[name][0]: value for name, value in fields.items()}
    table = np.column_stack(np.broadcast_arrays(*columns.values())).astype(int).tolist()
    for number, header, trace in zip(
        numbers.tolist(), table, np.ascontiguousarray(traces, "f4"), strict=True
    ):
        file.header[number] = dict(zip(columns, header, strict=True))
        file.trace[number] = trace
    return row + len(traces)

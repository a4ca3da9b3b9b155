"""Headers that change what the samples mean: each is applied, or named."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .._findings import Findings, span
from .._seg2 import RecordFile
from .._traces import TraceFile
from .file import SegyFile

PRESSURE = 11
# Trace identification codes of geophones, and their directions: in-line is taken as x.
GEOPHONES = {12: (0, 0, 1), 13: (0, 1, 0), 14: (1, 0, 0), 15: (0, 0, 1)}
# Those that are no pressure in time. Those from 109 on are Seismic Unix's.
SENSORS = {
    (16, 17): "a rotated horizontal component of a geophone",
    (23, 24, 25, 130): "values against depth",
    tuple(range(26, 39)): "a gravity, electric or magnetic field",
    (39, 40, 41): "a rotation",
    (109, *range(110, 126)): "a spectrum or another transform",
    (201, 202): "packed samples",
}
_UNITS = {5: "displacement", 6: "particle velocity, as from a geophone", 7: "acceleration", 8: "force"}
_HORIZONTAL_SOURCES = (2, 3, 5, 6, 8, 9)
# SPECFEM and DENISE tell the component only by the file's name.
_COMPONENT = re.compile(r"^U[xyz]_file|_[dva][xyz]_SU$|_v?[xyz]\.su\b")
_ACOUSTIC = "but they will be modelled as pressure, unless receiver_direction= makes them particle velocity."


def gains(headers: Array, calibrate: bool | None, findings: Findings, fix: str) -> Array | None:
    """Return the factor from each live trace's stored values to its signal, or None to leave them."""
    weights, mantissas, powers = (
        headers[name].astype(float) for name in ("weighting", "transduction", "transduction_power")
    )
    if calibrate is False or not (weights.any() or mantissas.any()):
        return None
    seen = [f"weighting factor 2^-N, N = {span(weights)} (bytes 169-170)"] * bool(weights.any())
    if mantissas.any():
        seen.append(f"transduction constant {span(mantissas)} x 10^{span(powers)} (bytes 205-210)")
    stated = f"The traces have a {' and a '.join(seen)}"
    with np.errstate(all="ignore"):
        factors = 2.0**-weights * np.where(mantissas != 0, mantissas * 10.0**powers, 1)
    if not ((np.abs(factors) > 1e-25) & (np.abs(factors) < 1e25)).all():
        findings.doubt("gains", f"{stated}, which can be no gain and is not applied.")
    elif calibrate or np.ptp(factors):
        return factors
    elif factors[0] != 1:
        # One factor for all changes no wave, and programs also leave a stray 1 here.
        findings.doubt("gains", f"{stated}, which is the same for all and is not applied. {fix}")
    return None


def name_the_rest(
    files: Sequence[RecordFile], headers: Array, chosen: bool, timed: bool, findings: Findings
) -> None:
    """Name what the live traces' headers say and we cannot apply; the user may have given the code or t0."""
    if not chosen:
        for code in np.setdiff1d(headers["code"], (0, 1, PRESSURE, *GEOPHONES)).tolist():
            what = next((text for codes, text in SENSORS.items() if code in codes), "an unknown signal")
            findings.doubt(
                "sensor",
                f"Traces hold {what} (identification code {code:g}, bytes 29-30), {_ACOUSTIC} "
                "trace_code= chooses the traces to read.",
            )
        for unit in np.intersect1d(np.r_[headers["value_unit"], headers["transduction_unit"]], list(_UNITS)):
            if not np.isin(headers["code"], list(GEOPHONES)).any():
                findings.doubt("sensor", f"Traces hold {_UNITS[unit]} (bytes 203-212), {_ACOUSTIC}")
            elif unit != 6:
                findings.doubt(
                    "sensor",
                    f"Traces hold {_UNITS[unit]} (bytes 203-212), but they will be modelled as "
                    "particle velocity.",
                )
    if np.isin(headers["source_type"], _HORIZONTAL_SOURCES).any():
        findings.doubt(
            "source_type",
            f"The source pushes sideways (type {span(headers['source_type'])}, bytes 217-218), but it will "
            "be modelled as an explosion, unless source_direction= makes it a force.",
        )
    for name, what in (
        ("gain", "instrument gain in dB (bytes 121-122)"),
        ("vertical_sum", "number of summed shots (bytes 31-32)"),
    ):
        if len(values := np.unique(headers[name][headers[name] != 0])) > 1:
            findings.doubt(
                "gains",
                f"The {what} varies from {span(values)}, and is not taken out of the amplitudes: some "
                "recorders have done that already.",
            )
    if not timed and not headers["delay"].any() and (headers["lag_a"].any() or headers["lag_b"].any()):
        findings.notes.append(
            f"The delay is 0, but the lag times (bytes 105-108) are {span(headers['lag_a'])} and "
            f"{span(headers['lag_b'])} ms, so the source may not fire at the first sample. Give t0= in s."
        )
    done = {
        f"shifted by statics of {span(headers['static'])} ms (bytes 103-104)": headers["static"].any(),
        "marked as a test (bytes 35-36)": (headers["use"] == 2).any(),
        "not correlated with their sweep (bytes 125-132)": (
            (headers["correlated"] == 1) & (headers["sweep_length"] > 0)
        ).any(),
    }
    for file in files:
        done |= dict.fromkeys(file.treatments(), True)
        if file.su and (mark := _COMPONENT.search(file.path.name)):
            findings.doubt(
                "sensor",
                f"By '{mark[0]}' in the name, the traces hold a component of motion, as from a geophone, "
                f"{_ACOUSTIC}",
            )
    if found := [text for text, present in done.items() if present]:
        findings.doubt("processing", f"Traces are {', and '.join(found)}. Modelled data will not match that.")


def polarity_codes(files: Sequence[TraceFile]) -> Array:
    """Return the binary header's polarity code for each trace of the files; 0 where there is none."""
    codes = [file.binary(3257) if isinstance(file, SegyFile) else 0 for file in files]
    return np.repeat(np.array(codes, "i2"), [file.ntraces for file in files])


def directions(codes: Array, live: Array) -> Array | None:
    """Return what the identification codes say: one direction, one for each trace, or None for pressure."""
    present = np.unique(codes[live]).astype(int).tolist()
    if not set(present) & set(GEOPHONES):
        return None
    if len(present) == 1:
        return np.array(GEOPHONES[present[0]], float)
    vectors = np.zeros((len(codes), 3))
    for code, vector in GEOPHONES.items():
        vectors[codes == code] = vector
    # A dead trace no longer says what it was. As a vertical geophone it may lie anywhere, even on the
    # surface.
    vectors[~live] = GEOPHONES[12]
    return vectors

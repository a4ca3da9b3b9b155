"""SEG-Y and Seismic Unix files, written byte by byte from the standard."""

import struct

import numpy as np
from numpy.testing import assert_array_equal

# Byte positions from the SEG-Y standard, kept apart from the reader's own table.
BYTES = dict(fldr=(9, "i"), trid=(29, "h"), offset=(37, "i"), gelev=(41, "i"), selev=(45, "i"))
BYTES |= dict(sdepth=(49, "i"), gwdep=(65, "i"), scalel=(69, "h"), scalco=(71, "h"), sx=(73, "i"))
BYTES |= dict(sy=(77, "i"), gx=(81, "i"), gy=(85, "i"), counit=(89, "h"), delrt=(109, "h"))
BYTES |= dict(ns=(115, "H"), dt=(117, "H"), sctrh=(215, "h"), ep=(17, "i"), cdp=(21, "i"), nvs=(31, "h"))
BYTES |= dict(duse=(35, "h"), gdel=(53, "i"), tstat=(103, "h"), lagb=(107, "h"), igc=(121, "h"))
BYTES |= dict(corr=(125, "h"), slen=(131, "h"), trwf=(169, "h"), cdpx=(181, "i"), cdpy=(185, "i"))
BYTES |= dict(iline=(189, "i"), xline=(193, "i"), unit=(203, "h"), tdcm=(205, "i"), tdcp=(209, "h"))
BYTES |= dict(stype=(217, "h"), d1=(181, "f"), f1=(185, "f"))
TYPES = {2: "i", 3: "h", 5: "f", 6: "d", 8: "b", 9: "q", 11: "H", 16: "B", 10: "I", 12: "Q"}

DATA = np.arange(1, 61, dtype="f4").reshape(6, 10)
SX, GX = np.repeat([100, 300], 3), np.array([150, 200, 250, 350, 400, 450])


def ibm(value):
    if not value:
        return 0
    fraction, exponent = abs(float(value)), 64
    while fraction >= 1:
        fraction, exponent = fraction / 16, exponent + 1
    while fraction < 1 / 16:
        fraction, exponent = fraction * 16, exponent - 1
    return int(value < 0) << 31 | exponent << 24 | int(fraction * 2**24)


def segy(path, data=DATA, *, order=">", code=5, su=False, binary=(), extra=b"", extension=None, **fields):
    """Write two shots of three traces, or whatever the arguments make of them."""
    nt = data.shape[1]
    fields = dict(fldr=np.repeat([1, 2], 3), sx=SX, gx=GX, selev=-5, gelev=-10, ns=nt, dt=2000) | fields
    head = bytearray(b" " * 3200 + bytes(400))
    for byte, kind, value in [(3217, "H", 2000), (3221, "H", nt), (3225, "h", code), *binary]:
        struct.pack_into(order + kind, head, byte - 1, value)
    parts = [] if su else [head, extra]
    for row, trace in enumerate(data):
        header = bytearray(240)
        for name, values in fields.items():
            value = values[row] if np.ndim(values) else values
            byte, kind = BYTES[name]
            struct.pack_into(order + kind, header, byte - 1, value if kind == "f" else round(value))
        if extension is not None:
            header += bytes(232) + b"SEG00001"
            for byte, values in extension.items():
                struct.pack_into(order + "d", header, 239 + byte, values[row] if np.ndim(values) else values)
        if code == 1:
            samples = struct.pack(f"{order}{nt}I", *map(ibm, trace))
        elif code in (7, 15):
            samples = b"".join(
                int(v).to_bytes(3, "big" if order == ">" else "little", signed=code == 7) for v in trace
            )
        else:
            samples = struct.pack(
                f"{order}{nt}{TYPES[code]}", *(trace if code in (5, 6) else map(int, trace))
            )
        parts += [header, samples]
    path.write_bytes(b"".join(parts))
    return path


def check_default(shots, data=DATA):
    assert_array_equal(shots.sources, [[100, 5], [300, 5]])
    assert_array_equal(shots.receivers, np.c_[GX, np.full(6, 10)].reshape(2, 3, 2))
    assert_array_equal(shots.data, data)
    assert (shots.dt, shots.t0) == (0.002, 0)

"""Writers of SEG-2 and SPS files, for the tests."""

import struct

import numpy as np

TYPES = {1: "i2", 2: "i4", 3: "i2", 4: "f4", 5: "f8"}


def seg2(path, traces, keys=lambda channel: {}, top=(), order="<", code=4, revision=1, ends=b"\1\0\0\1\n\0"):
    """A record of 0.5 ms samples. `keys` gives each trace's own strings, and `top` the file's."""

    def strings(pairs):
        texts = [f"{key} {value}".encode("latin-1") for key, value in pairs.items() if value is not None]
        block = b"".join(struct.pack(f"{order}H", len(text) + 3) + text + b"\0" for text in texts) + b"\0\0"
        return block + bytes(-len(block) % 4)

    count, pointers, body = len(traces), [], b""
    head = strings(
        {"ACQUISITION_DATE": "03/MAY/2024", "ACQUISITION_TIME": "10:00:00", "UNITS": "METERS"} | dict(top)
    )
    for channel, trace in enumerate(traces):
        usual = {"SAMPLE_INTERVAL": 0.0005, "SOURCE_LOCATION": -2, "RECEIVER_LOCATION": 2 * channel}
        text, samples = (
            strings(usual | keys(channel)),
            np.asarray(trace).astype(order + TYPES[code]).tobytes(),
        )
        length = len(trace) * 4 // 5 if code == 3 else len(trace)
        pointers.append(32 + 4 * count + len(head) + len(body))
        body += struct.pack(f"{order}HHIIB", 0x4422, 32 + len(text), len(samples), length, code).ljust(
            32, b"\0"
        )
        body += text + samples
    first = (struct.pack(f"{order}4H", 0x3A55, revision, 4 * count, count) + ends).ljust(32, b"\0")
    path.write_bytes(first + struct.pack(f"{order}{count}I", *pointers) + head + body)
    return path


def sps_point(kind, point, east, north, elevation, depth=0.0, revision_2=True):
    name = (
        f"{7:10.2f}{point:10.2f}  1  {'':4}{depth:4.1f}{'':12}"
        if revision_2
        else f"{'L7':16}{point:8}1  {'':4}{depth:4.1f}{'':10}"
    )
    return f"{kind}{name}{east:9.1f}{north:10.1f}{elevation:6.1f}  1120000\n"


def sps_relation(record, source, channels, receivers, revision_2=True):
    if revision_2:
        shot, spread = (
            f"{record:8}11{7:10.2f}{source:10.2f}1",
            f"{7:10.2f}{receivers[0]:10.2f}{receivers[1]:10.2f}1",
        )
        return f"X{'T1':6}{shot}{channels[0]:5}{channels[1]:5}1{spread}\n"
    shot, spread = f"{record:4}11{'L7':16}{source:8}1", f"{'L7':16}{receivers[0]:8}{receivers[1]:8}1"
    return f"X{'T1':6}{shot}{channels[0]:4}{channels[1]:4}1{spread}\n"

"""The C of thin probes at every vector width, whichever this processor has."""

import ctypes
import platform
from pathlib import Path

import numpy as np
import pytest

from pylops_probe.compiler import toolchain
from pylops_probe.storage.stores import thin

WIDTHS = ["-U__AVX2__", "-D__AVX2__", "-D__AVX512F__"]  # 4, 8 and 16 lanes
CALLERS = """
void add(uint32_t *nodes, float *norms, float *values, int *lags, float *table)
{ thin_add(nodes, norms, 0, 1, values, lags, table, 0); }
void expand(float *out, uint32_t *nodes, float *norms)
{ thin_node((floats *)out, nodes, norms, 0, 1, 0, 0); }
"""


def built(folder, rank, flag, more):
    text = Path(thin.__file__).with_suffix(".c").read_text(encoding="utf-8")
    macros = f"-DRANK={rank}", "-DREAL=float", "-DDELAY=uint16_t"
    command = toolchain.compiler()[0], "-shared", "-fPIC", "-O1", "-fno-math-errno", flag, *macros
    toolchain.build(command, text + more, folder / f"{flag}.so")
    return str(folder / f"{flag}.so")


def addresses(*arrays):
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


@pytest.mark.parametrize("rank", [8, 48, 64])
def test_what_one_processor_records_another_reads(tmp_path, rank):
    kernels = [ctypes.CDLL(built(tmp_path, rank, flag, CALLERS)) for flag in WIDTHS]
    table = np.random.default_rng(0).uniform(-1, 1, (2, rank)).astype("f4")
    for writer in kernels:
        nodes, norms, out = np.zeros(rank // 2, "u4"), np.zeros(1, "f4"), np.zeros(rank, "f4")
        value, lag = np.full(1, 3, "f4"), np.zeros(1, "i4")
        writer.add(*addresses(nodes, norms, value, lag, table))
        for reader in kernels:
            reader.expand(*addresses(out, nodes, norms))
            np.testing.assert_allclose(out, 3 * table[0], atol=1e-4)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("processor", "nbytes"), [("core2", 16), ("haswell", 32), ("skylake-avx512", 64)])
def test_vectors_are_as_wide_as_the_processors(tmp_path, processor, nbytes):
    check = '_Static_assert(sizeof(floats) == {}, "another width");'.format
    built(tmp_path, 32, f"-march={processor}", check(nbytes))
    with pytest.raises(RuntimeError, match="another width"):
        built(tmp_path, 32, f"-march={processor}", check(2 * nbytes))

"""From a kernel's tree to its source, by Devito's passes. This leans on Devito's inner interface."""

# ruff: noqa: SLF001

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from devito import Function
from devito.arch import compiler_registry, platform_registry
from devito.ir.iet import Call, EntryFunction, List, Node, derive_parameters
from devito.operator.operator import parse_kwargs
from devito.operator.registry import operator_selector
from devito.passes import Graph, finalize_args, generate_macros
from devito.tools import timed_region

from . import addresses
from .code import Code
from .target import OFFLOADS

# Denormal numbers, which fill the space ahead of a wave, are a hundred times slower than others.
_DENORMALS = r"""
#if defined(__SSE__)
#define FLUSH_DENORMALS() unsigned mode = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(mode | 0x8040)
#define RESTORE_DENORMALS() __builtin_ia32_ldmxcsr(mode)
#elif defined(__aarch64__)
#define FLUSH_DENORMALS() unsigned long mode; __asm__ volatile("mrs %0, fpcr" : "=r"(mode)); \
  __asm__ volatile("msr fpcr, %0" : : "r"(mode | 1ul << 24))
#define RESTORE_DENORMALS() __asm__ volatile("msr fpcr, %0" : : "r"(mode))
#else
#define FLUSH_DENORMALS()
#define RESTORE_DENORMALS()
#endif
"""


# A function by which Python can ask whether there is a device. Without one, offloaded code runs on the host.
_DEVICE_COUNT = {
    "openmp": "#include <omp.h>\nint device_count(void) { return omp_get_num_devices(); }",
    "openacc": "#include <openacc.h>\n"
    'extern "C" int device_count() { return acc_get_num_devices(acc_device_not_host); }',
}


class Parameter(NamedTuple):
    name: str
    dtype: str
    ndim: int


ArrayStruct = Function._C_ctype._type_  # how a kernel takes an array


def device_command(name: str) -> list[str]:
    """Devito's command line for a device's compiler, without the files."""
    offload = OFFLOADS[name]
    platform = platform_registry[offload.platform]()
    compiler = compiler_registry[offload.compiler](platform=platform, language=offload.language, mpi=False)
    return list(compiler._cmdline([]))


class _OneFunction(Graph):
    """Devito's graph of functions, without its search for their parameters before and after each pass."""

    def apply(self, func: Callable[..., tuple[Node, dict[str, Any]]], **kwargs: Any) -> None:
        self.efuncs[self.root.name], needs = func(self.root, **kwargs)
        self.includes.extend(needs.get("includes", ()))
        self.headers.extend(needs.get("headers", ()))


def lower(code: Code) -> tuple[str, list[Parameter]]:
    """The source of the function ``time_loop``, and its parameters in order."""
    tree, options = code.tree, {"language": "C", "platform": "cpu64", "compiler": "custom"}
    prelude = [_DENORMALS, *code.prelude]
    if code.target.offload:
        # Only building needs the device's compiler, so the source is the same with or without it.
        offload = OFFLOADS[code.target.offload]
        options |= {"language": offload.language, "platform": offload.platform}
        # The name only decides the dialect: "custom" gives C++ for OpenACC, as nvc++ needs.
        options["compiler"] = "custom" if offload.compiler == "nvc" else "gcc"
        prelude.append(_DEVICE_COUNT[offload.language])
    else:
        prelude.append(addresses.MACROS)
        tree = List(body=[Call("FLUSH_DENORMALS"), tree, Call("RESTORE_DENORMALS")])
    settings = parse_kwargs(name="time_loop", opt=("noop", {"mpi": False}), **options)

    class Ordered(operator_selector(**settings)):  # type: ignore[misc]
        @classmethod
        def _lower_uiet(cls, stree: object, **_: object) -> Node:
            return tree

        @classmethod
        def _lower_iet(cls, uiet: Node, **kwargs: Any) -> tuple[Node, Graph]:
            if code.target.offload:
                return super()._lower_iet(uiet, **kwargs)
            # On a CPU only these of Devito's passes change our tree, and the others take most of its time.
            graph = _OneFunction(EntryFunction("time_loop", uiet, "int", derive_parameters(uiet, True), ()))
            cls._Target.DataManager(**kwargs).place_casts(graph)
            generate_macros(graph, **kwargs)
            finalize_args(graph)
            return graph.root, graph

    with timed_region("time_loop"):
        operator = Ordered._build([], **Ordered._normalize_kwargs(**settings))
    parameters = [
        Parameter(parameter.name, np.dtype(parameter.dtype).name, getattr(parameter, "ndim", 0))
        for parameter in operator.parameters
    ]
    return "\n".join([*prelude, str(operator)]), parameters

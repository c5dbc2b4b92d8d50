"""BLAS and LAPACK for compiled code, on C-ordered blocks of larger arrays.

Numba's own `dot` can neither accumulate nor work on a block, and function pointers would
stop it from caching. So SciPy's routines are linked by name.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from distwri.arrays import Array
from distwri.compiled import kernel

PLAIN, TRANSPOSED, ADJOINT = (ord(letter) for letter in "NTC")

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}


def _routine(library: str, name: str, arguments: str) -> Any:
    """Bind a Fortran routine, to be called with one tuple of arguments.

    `arguments` has a letter for each: a(rray), c(haracter), i(nteger) or s(calar). The first
    array's type selects the precision.
    """
    for prefix in _PREFIXES.values():
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        binding.add_symbol(f"distwri_{prefix}{name}", address)

    def typed(typing_context: Any, values: Any) -> Any:
        dtype = values[arguments.index("a")].dtype
        scalar_types = {"c": types.uint8, "i": types.int32, "s": dtype}

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> None:
            pointers = []
            unpacked = cgutils.unpack_tuple(builder, packed[0])
            for kind, given, value in zip(arguments, values, unpacked, strict=True):
                if kind == "a":
                    pointer = context.make_array(given)(context, builder, value).data
                else:
                    scalar = context.cast(builder, value, given, scalar_types[kind])
                    pointer = cgutils.alloca_once_value(builder, scalar)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"distwri_{_PREFIXES[dtype]}{name}"
            builder.call(
                cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers
            )

        return types.void(values), generate

    return intrinsic(typed)


_gemm = _routine("blas", "gemm", "cciiisaiaisai")
_getrf = _routine("lapack", "getrf", "iiaiaa")
_getri = _routine("lapack", "getri", "iaiaaia")


@kernel
def gemm(scale: float, form: int, left: Array, right: Array, keep: float, out: Array) -> None:
    """out = scale · form(left) @ right + keep · out, where `form` may transpose or conjugate."""
    rows, columns = out.shape
    if rows and columns and (len(right) or keep != 1):
        size = out.itemsize
        # Fortran sees each C-ordered block transposed, so the two factors change places.
        _gemm((
            PLAIN, form, columns, rows, len(right), scale,
            right, max(right.strides[0] // size, 1), left, max(left.strides[0] // size, 1),
            keep, out, out.strides[0] // size,
        ))  # fmt: skip


@kernel
def invert(block: Array, scratch: Array) -> bool:
    """Invert a square block in place, with partial pivoting. Return False if it is singular."""
    size, stride = len(block), block.strides[0] // block.itemsize
    pivots = np.empty(size + 1, np.int32)
    status = pivots[size:]
    _getrf((size, size, block, stride, pivots, status))
    _getri((size, block, stride, pivots, scratch, min(len(scratch), 64 * size), status))
    return status[0] == 0

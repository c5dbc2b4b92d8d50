"""BLAS and LAPACK for compiled code, on C-ordered blocks of larger arrays.

Numba's own `dot` can neither accumulate nor work on a block, and function pointers would
stop it from caching. So SciPy's routines are linked by name.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from distwri.arrays import Array
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.pointers import Block, Pointer, local_table, pointer_to

PLAIN, TRANSPOSED, ADJOINT = (ord(letter) for letter in "NTC")

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}


def _routine(library: str, name: str, arguments: str) -> Any:
    """Bind a Fortran routine, to be called with one tuple of arguments.

    `arguments` has a letter for each: p(ointer), c(haracter), i(nteger) or s(calar). The first
    pointer's type selects the precision.
    """
    for prefix in _PREFIXES.values():
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        binding.add_symbol(f"distwri_{prefix}{name}", address)

    def typed(typing_context: Any, values: Any) -> Any:
        dtype = values[arguments.index("p")].dtype
        scalar_types = {"c": types.uint8, "i": types.int32, "s": dtype}

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> None:
            pointers = []
            unpacked = cgutils.unpack_tuple(builder, packed[0])
            for kind, given, value in zip(arguments, values, unpacked, strict=True):
                if kind == "p":
                    pointer = value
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


_gemm = _routine("blas", "gemm", "cciiispipispi")
_getrf = _routine("lapack", "getrf", "iipipp")
_getri = _routine("lapack", "getri", "ipippip")

INVERSION_COLUMNS = 64  # of scratch, for each row


@lean_kernel
def block_product(
    scale: float,
    form: int,
    left: Block,
    right: Block,
    keep: float,
    out: Block,
    shape: tuple[int, int, int],
) -> None:
    """out = scale · form(left) @ right + keep · out, where `form` may transpose or conjugate.

    `shape` has the rows of `out`, those of `right`, and the columns of both.
    """
    rows, depth, columns = shape
    if rows and columns:
        # Fortran sees each C-ordered block transposed, so the two factors change places.
        _gemm((
            PLAIN, form, columns, rows, depth, scale, right.start, right.stride,
            left.start, left.stride, keep, out.start, out.stride,
        ))  # fmt: skip


@lean_kernel
def gemm(scale: float, form: int, left: Array, right: Array, keep: float, out: Array) -> None:
    """The same, for arrays whose rows are contiguous."""
    if len(right) or keep != 1:
        shape = len(out), len(right), out.shape[1]
        block_product(scale, form, _block(left), _block(right), keep, _block(out), shape)


@lean_kernel
def _block(array: Array) -> Block:
    return Block(pointer_to(array), max(array.strides[0] // array.itemsize, 1))


@lean_kernel
def invert(block: Block, size: int, scratch: Pointer) -> bool:
    """Invert a square block in place, with partial pivoting. Return False if it is singular."""
    length, status = (INVERSION_COLUMNS - 1) * size, local_table()
    status[0], pivots = 0, scratch + length  # LAPACK's integers fit in either
    _getrf((size, size, block.start, block.stride, pivots, status))
    _getri((size, block.start, block.stride, pivots, scratch, length, status))
    return not status[0]

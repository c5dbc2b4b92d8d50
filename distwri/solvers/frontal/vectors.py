"""The processor's vectors for compiled code, because Numba does not vectorise complex sums.

A vector holds `lanes(pointer)` numbers; complex ones have their two parts side by side.
"""

import operator
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from distwri.solvers.frontal.pointers import INDEX

HAS_AVX512 = bool(binding.get_host_cpu_features().get("avx512f"))
VECTOR_BYTES = 64 if HAS_AVX512 else 32

_INT32 = ir.IntType(32)


class VectorCode:
    """Emits LLVM's instructions for vectors of one type of number."""

    def __init__(self, builder: Any, dtype: Any) -> None:
        self.builder, self.type = builder, _vector_of(dtype)
        self.parts = 2 if isinstance(dtype, types.Complex) else 1  # of a number
        self.real, self.width = self.type.element, self.type.count
        self._suffix = f"v{self.width}{self.real.intrinsic_name}"

    def spread(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, self.width)(None)
        return self.shuffle(self.builder.insert_element(empty, scalar, _INT32(0)), [0] * self.width)

    def places(self, comparison: str, count: Any) -> Any:
        """A mask of the numbers whose place compares so with `count`."""
        places = ir.VectorType(_INT32, self.width)([n // self.parts for n in range(self.width)])
        count = self.spread(self.builder.trunc(count, _INT32))
        return self.builder.icmp_signed(comparison, places, count)

    def swapped(self, vector: Any) -> Any:
        """Each number's two parts change places."""
        return self.shuffle(vector, [lane ^ 1 for lane in range(self.width)])

    def pairs(self, first: float, second: float) -> Any:
        return self.type([first, second] * (self.width // 2))

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self._call(f"fmuladd.{self._suffix}", self.type, left, right, total)

    def multiple(self, number: Any, vector: Any) -> Any:
        if self.parts == 1:
            return self.builder.fmul(self.spread(number), vector)
        real, imaginary = (self.spread(self.builder.extract_value(number, n)) for n in range(2))
        turned = self.builder.fmul(self.swapped(vector), self.pairs(-1.0, 1.0))
        return self.multiply_add(real, vector, self.builder.fmul(imaginary, turned))

    def total(self, vector: Any) -> list[Any]:
        """The parts of the sum of its numbers."""
        half = self.width // 2
        while half >= self.parts:
            folded = self.shuffle(vector, [lane ^ half for lane in range(self.width)])
            vector, half = self.builder.fadd(vector, folded), half // 2
        return [self.builder.extract_element(vector, _INT32(part)) for part in range(self.parts)]

    def load(self, place: Any, mask: Any = None) -> Any:
        """From a pointer or an address. Memory outside the mask is not touched."""
        if mask is None:
            return self.builder.load(self._pointer(place), align=4)
        arguments = self._pointer(place), _INT32(4), mask, self.type(None)
        return self._call(f"masked.load.{self._suffix}.p0", self.type, *arguments)

    def store(self, vector: Any, place: Any, mask: Any = None) -> None:
        if mask is None:
            self.builder.store(vector, self._pointer(place), align=4)
        else:
            arguments = vector, self._pointer(place), _INT32(4), mask
            self._call(f"masked.store.{self._suffix}.p0", ir.VoidType(), *arguments)

    def prefetch(self, place: Any) -> None:
        """Ask for its line of the cache. The place need not be valid."""
        to_read, to_keep, as_data = map(_INT32, (0, 3, 1))
        self._call("prefetch.p0", ir.VoidType(), self._pointer(place), to_read, to_keep, as_data)

    def shuffle(self, vector: Any, lanes: list[int], second: Any = None) -> Any:
        order = ir.VectorType(_INT32, self.width)(lanes)
        return self.builder.shuffle_vector(vector, vector if second is None else second, order)

    def _pointer(self, place: Any) -> Any:
        convert = self.builder.inttoptr if place.type == INDEX else self.builder.bitcast
        return convert(place, self.type.as_pointer())

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        prototype = ir.FunctionType(result, [argument.type for argument in arguments])
        module = self.builder.module
        function = module.globals.get(name := f"llvm.{name}") or ir.Function(
            module, prototype, name
        )
        return self.builder.call(function, arguments)


def _vector_of(dtype: Any) -> Any:
    bits = getattr(dtype, "underlying_float", dtype).bitwidth
    return ir.VectorType(
        ir.FloatType() if bits == 32 else ir.DoubleType(), 8 * VECTOR_BYTES // bits
    )


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, _vector_of(vector.dtype))


@type_callable(operator.add)
def _type_of_sum(context: Any) -> Any:
    return lambda left, right: left if isinstance(left, _VectorType) else None


@lower_builtin(operator.add, _VectorType, _VectorType)
def _sum(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    # With a flag of its own it is not regrouped. A nearly real product's small term would be added
    # to the total alone, and so be lost each time: an error five times that of plain rounding.
    return builder.fadd(*given, flags=["nsz"])


@intrinsic
def entry_bytes(typing_context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda *_: INDEX(pointer.dtype.bitwidth // 8)


@intrinsic
def lanes(typing_context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda *_: INDEX(8 * VECTOR_BYTES // pointer.dtype.bitwidth)


@intrinsic
def aligned(typing_context: Any, pointer: Any) -> Any:
    """The first place from this one on where a vector crosses no line of the cache."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        address = builder.add(builder.ptrtoint(given[0], INDEX), INDEX(VECTOR_BYTES - 1))
        return builder.inttoptr(builder.and_(address, INDEX(-VECTOR_BYTES)), given[0].type)

    return pointer(pointer), generate


@intrinsic
def load(typing_context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return VectorCode(builder, pointer.dtype).load(given[0])

    return _VectorType(pointer.dtype)(pointer), generate


@intrinsic
def store(typing_context: Any, vector: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        VectorCode(builder, pointer.dtype).store(*given)

    return types.void(vector, pointer), generate


@intrinsic
def only_first(typing_context: Any, vector: Any, count: Any) -> Any:
    """With zeros after so many numbers."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        code = VectorCode(builder, vector.dtype)
        return builder.select(code.places("<", given[1]), given[0], code.type(None))

    return vector(vector, types.int64), generate


@intrinsic
def replaced(typing_context: Any, vector: Any, place: Any, value: Any) -> Any:
    """With a real value at one place, which may lie outside it."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        code = VectorCode(builder, vector.dtype)
        values = builder.fmul(code.spread(given[2]), code.pairs(1.0, 2.0 - code.parts))
        return builder.select(code.places("==", given[1]), values, given[0])

    real = getattr(vector.dtype, "underlying_float", vector.dtype)
    return vector(vector, types.int64, real), generate


@intrinsic
def times(typing_context: Any, factor: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return VectorCode(builder, vector.dtype).multiple(*given)

    return vector(vector.dtype, vector), generate

"""Sixteen float32 numbers that read like one, and their way to cached machine code.

Sixteen float32 numbers that read like one.

Arithmetic on `Lanes` computes nothing: it writes vector instructions into the function that
numba is compiling (see `compiling`). LLVM splits them to suit the processor, so the code is
vectorised by construction on AVX-512, AVX2 and NEON alike. Python numbers fold beforehand, in
double precision.
"""

from __future__ import annotations

import hashlib
import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ectopy.numerics.jit import compiled

WIDTH = 16
INT = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
INTS = ir.VectorType(INT, WIDTH)


def constants(kind: ir.VectorType, value: float) -> ir.Constant:
    """`value` in every lane."""
    return ir.Constant(kind, [value] * WIDTH)


@dataclass(frozen=True)
class Mask:
    """A truth value in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(self.builder, self.builder.not_(self.value))


def _arithmetic(instruction: str, swap: bool = False) -> Callable[[Lanes, Number], Lanes]:
    def method(self: Lanes, other: Number) -> Lanes:
        pair = self.value, self.like(other).value
        emit = getattr(self.builder, instruction)
        # Only fused multiply-adds are allowed: NaN must survive, to show a blow-up.
        return Lanes(self.builder, emit(*(pair[::-1] if swap else pair), flags=("contract",)))

    return method


def _comparison(sign: str) -> Callable[[Lanes, Number], Mask]:
    def method(self: Lanes, other: Number) -> Mask:
        result = self.builder.fcmp_ordered(sign, self.value, self.like(other).value)
        return Mask(self.builder, result)

    return method


@dataclass(frozen=True)
class Lanes:
    """A float32 in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__ = _arithmetic("fsub")
    __rsub__ = _arithmetic("fsub", swap=True)
    __rtruediv__ = _arithmetic("fdiv", swap=True)
    __lt__ = _comparison("<")
    __gt__ = _comparison(">")

    def __truediv__(self, other: Number) -> Lanes:
        return other.__rtruediv__(self) if isinstance(other, Lanes) else self * (1 / other)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> Lanes:
        kind = ir.FunctionType(FLOATS, [FLOATS])
        fabs = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fabs.v{WIDTH}f32")
        return Lanes(self.builder, self.builder.call(fabs, [self.value]))

    def __pow__(self, power: int) -> Lanes:
        if power == 1:
            return self
        root = self ** (power // 2)
        return root * root * self if power % 2 else root * root

    def like(self, number: Number) -> Lanes:
        """`number` as lanes of the same function."""
        if isinstance(number, Lanes):
            return number
        return Lanes(self.builder, constants(FLOATS, float(number)))


Number = Lanes | float


def broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> Lanes:
    """A float32 in every lane."""
    first = builder.insert_element(constants(FLOATS, 0.0), scalar, INT(0))
    return Lanes(builder, builder.shuffle_vector(first, first, constants(INTS, 0)))


def where(mask: Mask, yes: Number, no: Number) -> Lanes:
    """`yes` in the lanes of `mask`, and `no` in the others."""
    like = Lanes(mask.builder, None).like
    return Lanes(mask.builder, mask.builder.select(mask.value, like(yes).value, like(no).value))


def clip(x: Lanes, low: Number, high: Number) -> Lanes:
    """`x` within bounds; NaN becomes `low`."""
    x = where(x > low, x, low)
    return where(x < high, x, high)


def shuffle(a: Lanes, b: Lanes, picks: Sequence[int]) -> Lanes:
    """The lanes `picks` of `a` and `b` laid end to end."""
    order = ir.Constant(INTS, [int(pick) for pick in picks])
    return Lanes(a.builder, a.builder.shuffle_vector(a.value, b.value, order))


def total(x: Lanes) -> Lanes:
    """The sum of the lanes, in every lane."""
    for bit in (8, 4, 2, 1):
        x = x + shuffle(x, x, [lane ^ bit for lane in range(WIDTH)])
    return x


def transpose(rows: Sequence[Lanes]) -> list[Lanes]:
    """The columns of a 16 × 16 matrix."""
    rows = list(rows)
    for bit in (8, 4, 2, 1):
        low = [lane - bit + WIDTH if lane & bit else lane for lane in range(WIDTH)]
        high = [lane + WIDTH if lane & bit else lane + bit for lane in range(WIDTH)]
        for i in (i for i in range(WIDTH) if not i & bit):
            a, b = rows[i], rows[i + bit]
            rows[i], rows[i + bit] = shuffle(a, b, low), shuffle(a, b, high)
    return rows


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    result: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = result * x + coefficient
    return result


def exp(x: Lanes) -> Lanes:
    """e to the `x`, to a relative 5e-6. Saturates beyond e to the ±40."""
    builder = x.builder
    power = clip(x, -40.0, 40.0) * math.log2(math.e)
    # Adding 1.5 × 2²³ rounds to a whole number and leaves it in the low bits.
    rounded = power + 12582912.0
    fraction = power - (rounded - 12582912.0)
    series = _polynomial(fraction, [math.log(2) ** n / math.factorial(n) for n in range(6)])
    exponent = builder.shl(builder.bitcast(rounded.value, INTS), constants(INTS, 23))
    bits = builder.add(builder.bitcast(series.value, INTS), exponent)
    return Lanes(builder, builder.bitcast(bits, FLOATS))


def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive `x`, to an absolute 2e-6."""
    builder = x.builder
    bits = builder.bitcast(x.value, INTS)
    root_half = constants(INTS, 0x3F3504F3)
    exponent = builder.ashr(builder.sub(bits, root_half), constants(INTS, 23))
    rest = builder.sub(bits, builder.shl(exponent, constants(INTS, 23)))
    mantissa = Lanes(builder, builder.bitcast(rest, FLOATS))  # from √½ to √2
    s = (mantissa - 1) / (mantissa + 1)
    whole = Lanes(builder, builder.sitofp(exponent, FLOATS))
    return whole * math.log(2) + s * _polynomial(s * s, [2, 2 / 3, 2 / 5])


LONG = ir.IntType(64)
_CACHE_LINE = 64


@dataclass(frozen=True)
class Integer:
    """A whole number that is known when the kernel runs."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: Integer | int) -> Integer:
        return Integer(self.builder, self.builder.add(self.value, _long(other)))

    def __mul__(self, other: Integer | int) -> Integer:
        return Integer(self.builder, self.builder.mul(self.value, _long(other)))

    def lanes(self) -> Lanes:
        """The number in every lane."""
        return broadcast(self.builder, self.builder.sitofp(self.value, FLOATS.element))

    def when(self, number: int) -> AbstractContextManager:
        """A block that runs only if this equals `number`."""
        return self.builder.if_then(self.builder.icmp_signed("==", self.value, LONG(number)))


def _long(number: Integer | int) -> ir.Value:
    return number.value if isinstance(number, Integer) else LONG(int(number))


def bits_of(mask: Mask) -> Integer:
    """The number whose bit k is lane k."""
    builder = mask.builder
    return Integer(builder, builder.zext(builder.bitcast(mask.value, ir.IntType(WIDTH)), LONG))


def any_of(mask: Mask) -> Integer:
    """1 if any lane is true, else 0."""
    builder = mask.builder
    bits = builder.bitcast(mask.value, ir.IntType(WIDTH))
    return Integer(builder, builder.zext(builder.icmp_unsigned("!=", bits, bits.type(0)), LONG))


Index = Integer | int | tuple[Integer | int, ...]


class Memory:
    """A C-ordered array. Leave out the last index, of length 16, to get or set its lanes."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, shape: list[Integer], item: Any):
        self.builder, self.data, self.shape, self.item = builder, data, shape, item

    def _pointer(self, index: Index) -> tuple[ir.Value, bool]:
        index = index if isinstance(index, tuple) else (index,)
        offset = Integer(self.builder, _long(index[0]))
        for length, position in zip(self.shape[1:], index[1:], strict=False):
            offset = offset * length + position
        if len(index) == len(self.shape):
            return self.builder.gep(self.data, [offset.value]), False
        first = self.builder.gep(self.data, [(offset * WIDTH).value])
        return self.builder.bitcast(first, ir.VectorType(self.item, WIDTH).as_pointer()), True

    def __getitem__(self, index: Index) -> Any:
        builder = self.builder
        pointer, whole_row = self._pointer(index)
        value = builder.load(pointer, align=1)
        if isinstance(self.item, ir.FloatType):
            return Lanes(builder, value) if whole_row else broadcast(builder, value)
        if whole_row:
            return Lanes(builder, builder.sitofp(value, FLOATS))
        return Integer(builder, builder.sext(value, LONG))

    def __setitem__(self, index: Index, number: Lanes | Integer) -> None:
        pointer, whole_row = self._pointer(index)
        value = number.value
        if isinstance(number, Integer):
            value = self.builder.trunc(value, self.item)
        elif not whole_row:
            value = self.builder.extract_element(value, INT(0))
        self.builder.store(value, pointer, align=1)

    def prefetch(self, index: Index) -> None:
        """Ask for the cache line at `index` ahead of its use."""
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, INT, INT, INT])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        address = self.builder.bitcast(self._pointer(index)[0], byte)
        self.builder.call(function, [address, INT(0), INT(3), INT(1)])

    def interpolate(self, position: Lanes, blocks: int) -> list[Lanes]:
        """The columns of a (rows, `blocks`, 16) table, at a fractional row for each lane."""
        builder = self.builder
        whole = builder.fptosi(position.value, INTS)
        fraction = position - Lanes(builder, builder.sitofp(whole, FLOATS))
        # Through the stack, because a load is much cheaper than taking a lane from a register.
        rows, shares = _spilled(builder, whole), _spilled(builder, fraction.value)
        table = Memory(builder, self.data, self.shape[:2], self.item)
        columns = []
        for block in range(blocks):
            lines = []
            for lane in range(WIDTH):
                row = rows[lane] * blocks + block
                below, above = table[row], table[row + blocks]
                lines.append(below + (above - below) * shares[lane])
            columns += transpose(lines)
        return columns


def _spilled(builder: ir.IRBuilder, vector: ir.Value) -> Memory:
    slot = cgutils.alloca_once(builder, vector.type)
    store = builder.store(vector, slot)
    # An empty piece of assembly that may touch the slot keeps LLVM from undoing this.
    kind = ir.FunctionType(ir.VoidType(), [store.operands[1].type])
    builder.asm(kind, "", "r,~{memory}", [slot], side_effect=True)
    item = vector.type.element
    data = builder.bitcast(slot, item.as_pointer())
    return Memory(builder, data, [Integer(builder, LONG(WIDTH))], item)


def _wrapped(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C" or kind.dtype == types.float64:
            raise TypeError(f"vector code takes C-ordered float32 or integers, not {kind}")
        array = context.make_array(kind)(context, builder, value)
        shape = [Integer(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
        return Memory(builder, array.data, shape, context.get_data_type(kind.dtype))
    if isinstance(kind, types.BaseNamedTuple):
        members = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        return kind.instance_class(*(_wrapped(context, builder, *member) for member in members))
    if isinstance(kind, types.Float):
        return broadcast(builder, context.cast(builder, value, kind, types.float32))
    return Integer(builder, context.cast(builder, value, kind, types.int64))


def vectorised(function: Callable[..., None]) -> Any:
    """Let kernels call `function`, which is run once, to write its instructions in place.

    It receives arrays as `Memory`, floats as `Lanes`, whole numbers as `Integer`, and named
    tuples of these as such.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        function(*(_wrapped(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value()

    def declare(_context: Any, *kinds: Any) -> Any:
        return types.void(*kinds), generate

    names = ["_context", *inspect.signature(function).parameters]
    positional = inspect.Parameter.POSITIONAL_OR_KEYWORD
    declare.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, positional) for name in names]
    )
    declare.__name__ = function.__name__
    return intrinsic(declare)


@cache
def _source_digest(folder: Path) -> str:
    sources = sorted({Path(__file__), *folder.glob("*.py"), *folder.parent.glob("cells/*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """`function` compiled, and cached while the cell models and its folder are unchanged."""
    # numba notices edits to the function's own file only, so the name covers the others.
    function.__qualname__ += f"_{_source_digest(Path(inspect.getfile(function)).parent)}"
    return compiled(function)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no row of lanes straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)

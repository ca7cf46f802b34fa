"""Several floats as one SIMD value, for numba kernels.

These emit LLVM's portable vector types, which become one instruction or several, as the processor allows.
A loop written with them has no scalar tail, and compiles sooner than one that LLVM must vectorise. Values
take `+`, `-`, `*` and `/`, with each other or with a number. Arrays are in C order. No bound is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
"""The float32 values of `load` and `store`."""

SINGLES, DOUBLES = 16, 8
"""The values of `read` and `write`, which fill a cache line."""

BITS = 1 / math.log(2)
"""`two_to(BITS * x)` is e**x."""

# Callers do not pass the typing context, which a type checker cannot know.
_intrinsic: Any = intrinsic
_INT = ir.IntType(32)
# The polynomial that meets 2**x at Chebyshev's points on [-1/2, 1/2], from its highest power down.
_POWER_SERIES = (0.00133908634, 0.00967603192, 0.0555035711, 0.240221075, 0.693147188, 1.00000008)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _line(array: Any) -> _Lanes | None:
    holds_floats = array.layout == "C" and isinstance(array.dtype, types.Float)
    return _Lanes(array.dtype, 512 // array.dtype.bitwidth) if holds_floats else None


def _row_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, ir.VectorType(ir.FloatType(), LANES).as_pointer()), [row])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, index = signature.args[:2]
    places = (
        [(args[1], index)]
        if kind.ndim == 1
        else zip(cgutils.unpack_tuple(builder, args[1]), index, strict=True)
    )
    indices = [context.cast(builder, value, own, types.intp) for value, own in places]
    array = context.make_array(kind)(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(first, context.get_value_type(_line(kind)).as_pointer())


def _holds_rows(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@_intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Row `row` of a float32 array, seen as rows of eight."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, args), align=4)

    return (_Lanes(types.float32, LANES)(array, row), build) if _holds_rows(array) else None


@_intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_address(context, builder, signature, args), align=4)

    return (types.void(array, row, _Lanes(types.float32, LANES)), build) if _holds_rows(array) else None


@_intrinsic
def widened(typing_context: Any, values: Any) -> Any:
    """In double precision."""
    doubles = _Lanes(types.float64, values.count)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(args[0], context.get_value_type(doubles))

    return doubles(values), build


@_intrinsic
def read(typing_context: Any, array: Any, index: Any) -> Any:
    """The values from `array[index]` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (lanes := _line(array)) and (lanes(array, index), build)


@_intrinsic
def write(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `read`. A number goes into every place."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _spread(context, builder, args[2], value, lanes)
        builder.store(values, _address(context, builder, signature, args), align=4)

    return (lanes := _line(array)) and (types.void(array, index, value), build)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    if kind == lanes:
        return value
    empty = context.get_value_type(lanes)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, lanes.count)(None))


def _shared(*kinds: Any) -> Any:
    """The one type of lanes among these, if the rest are numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return lanes if len(others) == 1 and isinstance(lanes := others.pop(), _Lanes) else None


def _by_lane(operation: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = zip(args, signature.args, strict=True)
        return operation(builder, *(_spread(context, builder, *own, signature.return_type) for own in given))

    return build


def _typer(context: Any) -> Callable[[Any, Any], Any]:
    return lambda left, right: _shared(left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        type_callable(_function)(_typer)
        for _kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(_function, *_kinds)(_by_lane(getattr(ir.IRBuilder, _instruction)))


def _choose(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@_intrinsic
def if_above(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left > right else otherwise`, in each lane."""
    lanes = _shared(left, right, then, otherwise)
    return lanes and (lanes(left, right, then, otherwise), _by_lane(_choose))


@_intrinsic
def larger(typing_context: Any, left: Any, right: Any) -> Any:
    lanes = _shared(left, right)
    return lanes and (lanes(left, right), _by_lane(lambda builder, a, b: _choose(builder, a, b, a, b)))


@_intrinsic
def smaller(typing_context: Any, left: Any, right: Any) -> Any:
    lanes = _shared(left, right)
    return lanes and (lanes(left, right), _by_lane(lambda builder, a, b: _choose(builder, b, a, a, b)))


def _root(builder: Any, values: Any) -> Any:
    name = f"llvm.sqrt.v{values.type.count}{values.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(values.type, [values.type]), name
    )
    return builder.call(function, [values])


@_intrinsic
def root(typing_context: Any, values: Any) -> Any:
    return values(values), _by_lane(_root)


@_intrinsic
def zeros(typing_context: Any, array: Any) -> Any:
    """Of the type that `read` gives for this array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_value_type(lanes)(None)

    return (lanes := _line(array)) and (lanes(array), build)


def _folded(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Combines the two halves until one value is left, in the same order on every processor."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = args[0]
        while half := values.type.count // 2:
            picks = (ir.VectorType(_INT, half)(list(range(start, start + half))) for start in (0, half))
            values = operation(builder, *(builder.shuffle_vector(values, values, own) for own in picks))
        return builder.extract_element(values, _INT(0))

    return build


@_intrinsic
def total(typing_context: Any, values: Any) -> Any:
    return values.dtype(values), _folded(ir.IRBuilder.fadd)


@_intrinsic
def largest(typing_context: Any, values: Any) -> Any:
    return values.dtype(values), _folded(lambda builder, a, b: _choose(builder, a, b, a, b))


@_intrinsic
def above(typing_context: Any, left: Any, right: Any) -> Any:
    """A number whose bit i is set if left > right in lane i."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one, other = (
            _spread(context, builder, *own, lanes) for own in zip(args, signature.args, strict=True)
        )
        bits = builder.bitcast(builder.fcmp_ordered(">", one, other), ir.IntType(lanes.count))
        return builder.zext(bits, ir.IntType(64))

    return (lanes := _shared(left, right)) and (types.int64(left, right), build)


@_intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The first lane that `above` has found."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], cgutils.true_bit)


def _two_to(builder: Any, powers: Any) -> Any:
    integers = ir.VectorType(_INT, SINGLES)
    whole = builder.fptosi(builder.fadd(powers, powers.type([127.5] * SINGLES)), integers)
    x = builder.fsub(powers, builder.sitofp(builder.sub(whole, integers([127] * SINGLES)), powers.type))
    series = powers.type([_POWER_SERIES[0]] * SINGLES)
    for coefficient in _POWER_SERIES[1:]:
        series = builder.fadd(builder.fmul(series, x), powers.type([coefficient] * SINGLES))
    return builder.fmul(series, builder.bitcast(builder.shl(whole, integers([23] * SINGLES)), powers.type))


@_intrinsic
def two_to(typing_context: Any, powers: Any) -> Any:
    """2**x to six digits, for float32 between -126 and 127. The C library would take one at a time."""
    return (powers(powers), _by_lane(_two_to)) if powers == _Lanes(types.float32, SINGLES) else None

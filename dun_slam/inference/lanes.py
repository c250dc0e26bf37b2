"""Eight numbers that kernels add, subtract and multiply at once, in the processor's vectors.

Numba vectorises only long loops, and unrolls a loop over one row of a patch or of a small matrix
into single numbers. `Lanes` are LLVM's own vectors, which it maps to AVX, SSE or NEON. A number
in a sum or a product with them goes to every lane. These functions exist only inside kernels, and
none of them checks its indices.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from dun_slam.jit import extending, intrinsic, types

WIDTH = 8

Lanes = Any

_INDEX = ir.IntType(32)
_MAY_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _vector_of(manager.lookup(lanes.dtype).get_value_type()))


extending.register_model(_LanesType)(_LanesModel)
_SINGLES = _LanesType(types.float32)


def _vector_of(element: Any) -> Any:
    return ir.VectorType(element, WIDTH)


def _packed(builder: Any, numbers: list[Any]) -> Any:
    vector = _vector_of(numbers[0].type)(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    return _packed(builder, [context.cast(builder, value, kind, lanes.dtype)] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """That of eight elements of the first argument, from the index that the second is."""
    kind, index = signature.args[:2]
    array, offset = context.make_array(kind)(context, builder, arguments[0]), None
    for axis, integer in enumerate(index):
        step = context.cast(builder, builder.extract_value(arguments[1], axis), integer, types.intp)
        length = builder.extract_value(array.shape, axis)
        offset = step if offset is None else builder.add(builder.mul(offset, length), step)
    elements = _vector_of(context.get_data_type(kind.dtype))
    return builder.bitcast(builder.gep(array.data, [offset]), elements.as_pointer())


def _load(_typing: Any, array: Any, index: Any) -> Any:
    """Eight elements of a C-contiguous array, from a tuple index on. Pixels become float32."""
    is_pixels = isinstance(array.dtype, types.Integer)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, arguments), align=1)
        return builder.uitofp(vector, _vector_of(ir.FloatType())) if is_pixels else vector

    lanes = _SINGLES if is_pixels else _LanesType(array.dtype)
    return (lanes(array, index), generate) if array.layout == "C" else None


def _store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`, for an array of the lanes' own type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return (types.none(array, index, lanes), generate) if fits else None


def _pack(_typing: Any, numbers: Any) -> Any:
    """A tuple of eight floats of one type, as lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _packed(builder, [builder.extract_value(arguments[0], k) for k in range(WIDTH)])

    return (_LanesType(numbers.dtype)(numbers), generate) if len(numbers) == WIDTH else None


def _total(_typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        for half in (4, 2, 1):
            partners = _vector_of(_INDEX)([lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return lanes.dtype(lanes), generate


def _interpolate(_typing: Any, image: Any, u: Any, v: Any) -> Any:
    """A C-contiguous image of unsigned integers at eight positions, bilinearly, in float32.

    A pixel and the one to its right are read as one word, of which the first is the low half.
    """
    bits = image.dtype.bitwidth

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, (_, u, v) = context.make_array(image)(context, builder, arguments[0]), arguments
        whole, singles, word = _vector_of(_INDEX), u.type, ir.IntType(2 * bits)
        columns, rows = builder.fptosi(u, whole), builder.fptosi(v, whole)
        width = builder.extract_value(array.shape, 1)
        widths = _packed(builder, [builder.trunc(width, _INDEX)] * WIDTH)
        offsets = builder.add(builder.mul(rows, widths), columns)

        def between(first: Any, second: Any, position: Any, pixel: Any) -> Any:
            share = builder.fsub(position, builder.sitofp(pixel, singles))
            step = builder.fmul(share, builder.fsub(second, first), flags=_MAY_FUSE)
            return builder.fadd(first, step, flags=_MAY_FUSE)

        def along(start: Any) -> Any:
            places = (builder.extract_element(offsets, _INDEX(lane)) for lane in range(WIDTH))
            pixels = (builder.gep(start, [builder.zext(place, width.type)]) for place in places)
            words = [builder.load(builder.bitcast(p, word.as_pointer()), align=1) for p in pixels]
            pairs = builder.zext(_packed(builder, words), whole)
            left = builder.sitofp(builder.and_(pairs, whole([(1 << bits) - 1] * WIDTH)), singles)
            right = builder.sitofp(builder.lshr(pairs, whole([bits] * WIDTH)), singles)
            return between(left, right, u, columns)

        return between(along(array.data), along(builder.gep(array.data, [width])), v, rows)

    fits = image.layout == "C" and u == v == _SINGLES
    return (_SINGLES(image, u, v), generate) if fits else None


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let a Python operator take lanes and lanes, or lanes and a number either way round."""

    def result_of(left: Any, right: Any) -> Any:
        lanes, other = (left, right) if isinstance(left, _LanesType) else (right, left)
        fits = other == lanes or isinstance(other, types.Number)
        return lanes if isinstance(lanes, _LanesType) and fits else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        sides = (_as_lanes(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(*sides, flags=_MAY_FUSE)

    extending.type_callable(operation)(lambda _typing: result_of)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        extending.lower_builtin(operation, *kinds)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")

load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
pack: Any = intrinsic(_pack)
total: Any = intrinsic(_total)
interpolate: Any = intrinsic(_interpolate)

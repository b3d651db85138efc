"""Matrix products into existing arrays.

Unlike `numpy.dot` under Numba, these take blocks and transposes of larger arrays without copying them. A vector
counts as a column, and `out` may not overlap a factor.
"""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from noisecov.kernels.tiles import product

Array = NDArray[np.float64]


def multiply(out: Array, a: Array, b: Array) -> None:
    """out = a b"""
    out[...] = a @ b


def multiply_add(out: Array, scale: float, a: Array, b: Array) -> None:
    """out += scale a b"""
    out += scale * (a @ b)


def _layout(context: Any, builder: Any, kind: Any, value: Any) -> tuple[list[Any], list[Any]]:
    """The pointer and the two steps, and the two sizes."""
    array, padding = context.make_array(kind)(context, builder, value), [cgutils.intp_t(1)] * (2 - kind.ndim)
    steps = [builder.ashr(stride, cgutils.intp_t(3)) for stride in cgutils.unpack_tuple(builder, array.strides)]
    return [array.data, *steps, *padding], [*cgutils.unpack_tuple(builder, array.shape), *padding]


def _call(context: Any, builder: Any, kinds: Any, arrays: Any, scale: Any, keep: int) -> Any:
    (out, size), (a, a_size), (b, _) = (_layout(context, builder, *pair) for pair in zip(kinds, arrays, strict=True))
    product(builder, [*out, *a, *b, *size, a_size[1], scale, cgutils.intp_t(keep)])
    return context.get_dummy_value()


type_callable(multiply)(lambda _: lambda out, a, b: types.void)
type_callable(multiply_add)(lambda _: lambda out, scale, a, b: types.void)


@lower_builtin(multiply, types.Array, types.Array, types.Array)
def _lower_multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(context, builder, signature.args, arguments, context.get_constant(types.float64, 1.0), 0)


@lower_builtin(multiply_add, types.Array, types.float64, types.Array, types.Array)
def _lower_multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (out_kind, _, *kinds), (out, scale, *factors) = signature.args, arguments
    return _call(context, builder, [out_kind, *kinds], [out, *factors], scale, 1)

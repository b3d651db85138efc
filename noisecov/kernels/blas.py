"""Matrix products into existing arrays, through SciPy's BLAS.

Unlike `numpy.dot` under Numba, these take blocks and transposes of larger arrays without copying them. A vector
counts as a column, and `out` may not overlap a factor.
"""

from typing import Any

# Numba passes an intrinsic's first argument itself.
# mypy: disable-error-code="call-arg"
import llvmlite.binding
import numpy as np
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic, lower_builtin, type_callable
from numpy.typing import NDArray

Array = NDArray[np.float64]
_Layout = tuple[int, int, int, int, int]  # address, rows, columns, and the steps between rows and between columns

llvmlite.binding.add_symbol("noisecov_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = types.ExternalFunction("noisecov_dgemm", types.void(*[types.voidptr] * 13))


def multiply(out: Array, a: Array, b: Array) -> None:
    """out = a b"""
    out[...] = a @ b


def multiply_add(out: Array, scale: float, a: Array, b: Array) -> None:
    """out += scale a b"""
    out += scale * (a @ b)


@intrinsic
def _reference(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), build


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), build


def _product(out: _Layout, a: _Layout, b: _Layout, scale: float, keep: float) -> None:
    """BLAS is column-major, so a row-major product is asked for as out' = b' a'."""
    if out[4] == 1 or out[2] == 1:
        out, a, b = (
            (out[0], out[2], out[1], out[4], out[3]),
            (b[0], b[2], b[1], b[4], b[3]),
            (a[0], a[2], a[1], a[4], a[3]),
        )
    plain_a, plain_b = a[3] == 1 or a[1] == 1, b[3] == 1 or b[1] == 1
    _dgemm(
        _reference(np.uint8(78 if plain_a else 84)),  # "N" or "T"
        _reference(np.uint8(78 if plain_b else 84)),
        _reference(np.int32(out[1])),
        _reference(np.int32(out[2])),
        _reference(np.int32(a[2])),
        _reference(scale),
        _pointer(a[0]),
        _reference(np.int32(max(a[4], a[1], 1) if plain_a else max(a[3], a[2], 1))),
        _pointer(b[0]),
        _reference(np.int32(max(b[4], b[1], 1) if plain_b else max(b[3], b[2], 1))),
        _reference(keep),
        _pointer(out[0]),
        _reference(np.int32(max(out[4], out[1], 1))),
    )


def _layout(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    array, one = context.make_array(kind)(context, builder, value), cgutils.intp_t(1)
    shape = cgutils.unpack_tuple(builder, array.shape)
    steps = [builder.ashr(stride, cgutils.intp_t(3)) for stride in cgutils.unpack_tuple(builder, array.strides)]
    padding = [one] * (2 - kind.ndim)
    return cgutils.pack_array(builder, [builder.ptrtoint(array.data, one.type), *shape, *padding, *steps, *padding])


def _call(context: Any, builder: Any, kinds: Any, arrays: Any, scale: Any, keep: float) -> Any:
    layouts = [_layout(context, builder, kind, array) for kind, array in zip(kinds, arrays, strict=True)]
    signature = types.void(*[types.UniTuple(types.intp, 5)] * 3, types.float64, types.float64)
    return context.compile_internal(builder, _product, signature, [*layouts, scale, scale.type(keep)])


type_callable(multiply)(lambda _: lambda out, a, b: types.void)
type_callable(multiply_add)(lambda _: lambda out, scale, a, b: types.void)


@lower_builtin(multiply, types.Array, types.Array, types.Array)
def _lower_multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(context, builder, signature.args, arguments, context.get_constant(types.float64, 1.0), 0.0)


@lower_builtin(multiply_add, types.Array, types.float64, types.Array, types.Array)
def _lower_multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (out_kind, _, *kinds), (out, scale, *factors) = signature.args, arguments
    return _call(context, builder, [out_kind, *kinds], [out, *factors], scale, 1.0)

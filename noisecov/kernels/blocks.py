"""Products with the sparse Jacobian of the supervisory measurements, in which each row block ties two keyframes."""

from typing import NamedTuple

from noisecov.kernels.arrays import Indices, add, assign
from noisecov.kernels.blas import Array, multiply, multiply_add
from noisecov.kernels.compiler import kernel


class Blocks(NamedTuple):
    """J[i] has the columns of keyframes pairs[i] side by side. Measurements of one group share their noise."""

    J: Array
    pairs: Indices
    groups: Indices


@kernel
def add_normal_matrix(out: Array, blocks: Blocks, weights: Array, wide: Array, square: Array) -> None:
    """out += J' W J. `wide` is scratch space of the shape of one J, and `square` of its J' J."""
    d = blocks.J.shape[2] // 2
    for i in range(len(blocks.J)):
        multiply(wide, weights[blocks.groups[i]], blocks.J[i])
        multiply(square, blocks.J[i].T, wide)
        for a in range(2):
            for b in range(2):
                corner = out[d * blocks.pairs[i, a] :, d * blocks.pairs[i, b] :]
                add(corner, 1.0, square[d * a : d * a + d, d * b : d * b + d])


@kernel
def weighted_product(out: Array, blocks: Blocks, weights: Array, dense: Array, wide: Array, square: Array) -> None:
    """out += those entries of W J dense that J itself has."""
    d = blocks.J.shape[2] // 2
    for i in range(len(blocks.J)):
        for a in range(2):
            for b in range(2):
                corner = dense[d * blocks.pairs[i, a] :, d * blocks.pairs[i, b] :]
                assign(square[d * a : d * a + d, d * b : d * b + d], 1.0, corner)
        multiply(wide, blocks.J[i], square)
        multiply_add(out[i], 1.0, weights[blocks.groups[i]], wide)

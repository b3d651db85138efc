"""The inertial filter's mean, and how a correction moves it.

The mean holds the pose, the velocity, both biases and the anchor: a clone of the pose at the last odometry frame.
Its error has position, rotation and velocity first; then the biases, if they are estimated; and last the anchor, if
there is odometry.
"""

from typing import NamedTuple

import numpy as np

from noisecov.kernels import se3
from noisecov.kernels.arrays import add, assign, clear
from noisecov.kernels.compiler import rule
from noisecov.kernels.products import Array, multiply, multiply_add
from noisecov.kernels.small import get_vec, put_mat, put_vec, times

POSE, VELOCITY, BIAS, ANCHOR_POSE, MEAN_SIZE = 0, 12, 15, 21, 33
NAVIGATION = 9  # the size of the error without biases and anchor


class Retraction(NamedTuple):
    """The derivative of X Exp(x): a perturbation becomes carry delta + push dx."""

    carry: Array
    push: Array
    vector: Array


def allocate_retraction(n: int) -> Retraction:
    return Retraction(carry=np.eye(n), push=np.eye(n), vector=np.zeros(n))


@rule
def _move_pose(mean: Array, stored: int, x: Array, first: int, work: Retraction) -> None:
    twist = se3.get_twist(x, first)
    step = se3.exp(twist)
    se3.put_pose(mean, stored, se3.compose(se3.get_pose(mean, stored), step))
    se3.put_map(work.carry, first, first, se3.inverse_adjoint(step))
    se3.put_map(work.push, first, first, se3.right_jacobian(twist))


@rule
def _put_velocity_rows(out: Array, a: se3.TwistMap) -> None:
    put_mat(out, 6, 3, a.corner)
    put_mat(out, 6, 6, a.diagonal)


@rule
def retract(mean: Array, x: Array, work: Retraction) -> None:
    """Moves the SE_2(3) part alone."""
    twist = se3.Twist(get_vec(x, 6), get_vec(x, 3))
    step = se3.exp(twist)
    put_vec(mean, VELOCITY, get_vec(mean, VELOCITY) + times(se3.get_pose(mean, POSE).R, step.p))
    _put_velocity_rows(work.carry, se3.inverse_adjoint(step))
    _put_velocity_rows(work.push, se3.right_jacobian(twist))
    _move_pose(mean, POSE, x, 0, work)


@rule
def correct(mean: Array, x: Array, biased: bool, work: Retraction) -> None:
    """mean <- mean Exp(x), on every state."""
    n = len(work.vector)
    retract(mean, x, work)
    if biased:
        add(mean[BIAS:], 1.0, x[NAVIGATION : NAVIGATION + 6])
    if n > NAVIGATION + 6 * biased:
        _move_pose(mean, ANCHOR_POSE, x, n - 6, work)


@rule
def correct_tangent(work: Retraction, delta: Array, d_x: Array) -> None:
    multiply(work.vector, work.carry, delta)
    multiply_add(work.vector, 1.0, work.push, d_x)
    assign(delta, 1.0, work.vector)


@rule
def correct_adjoint(work: Retraction, delta_bar: Array, x_bar: Array) -> None:
    multiply(x_bar, work.push.T, delta_bar)
    multiply(work.vector, work.carry.T, delta_bar)
    assign(delta_bar, 1.0, work.vector)


@rule
def anchor(mean: Array) -> None:
    assign(mean[ANCHOR_POSE:], 1.0, mean)


@rule
def anchor_covariance(P: Array, n: int) -> None:
    """Linear in P, so it is its own tangent."""
    assign(P[n - 6 : n], 1.0, P)
    assign(P[:, n - 6 : n], 1.0, P)


@rule
def anchor_tangent(delta: Array) -> None:
    assign(delta[len(delta) - 6 :], 1.0, delta)


@rule
def anchor_adjoint(delta_bar: Array, P_bar: Array) -> None:
    n = len(delta_bar)
    add(delta_bar, 1.0, delta_bar[n - 6 :])
    clear(delta_bar[n - 6 :])
    add(P_bar, 1.0, P_bar[:, n - 6 : n])
    clear(P_bar[:, n - 6 : n])
    add(P_bar, 1.0, P_bar[n - 6 : n])
    clear(P_bar[n - 6 : n])

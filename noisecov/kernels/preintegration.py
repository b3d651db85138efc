"""The IMU's samples between two epochs, integrated to second order into one motion and its noise.

Readings are interpolated linearly, and the first and last intervals are cut at the epochs. The sum runs backward from
the later epoch, so that each node directly knows the motion (R, v, p) that is still to come, and with it how an error
there reaches the end. Nothing here depends on the state: biases enter afterwards, to first order.
"""

from typing import NamedTuple

import numpy as np

from noisecov.kernels import se3, so3
from noisecov.kernels.arrays import Indices, add, at, clear
from noisecov.kernels.compiler import rule
from noisecov.kernels.products import Array, multiply, multiply_add
from noisecov.kernels.small import Mat, Vec, add_vec, cross, get_mat, get_vec, hat, identity, put_mat, times, zero


class Samples(NamedTuple):
    """Readings (gyro, then accel) and epochs. Epoch e is reached over sample intervals first[e] to last[e] - 1."""

    times: Array
    readings: Array
    epochs: Array
    first: Indices
    last: Indices


class Motion(NamedTuple):
    """The change in the body frame at its start, without gravity."""

    R: Mat
    v: Vec
    p: Vec
    duration: float


class Reach(NamedTuple):
    """Transposed maps from errors in the readings to the error at the end: six rows each, gyro and then accel."""

    nodes: Array
    steps: Array  # the mean of a step's two nodes
    weighted: Array
    dt: Array
    bias: Array  # the derivative in the biases
    steps_bar: Array
    node_bar: Array


def allocate_reach(steps: int) -> Reach:
    rows = (6 * (steps + 1), 9)
    return Reach(*map(np.zeros, [rows, rows, rows, steps, (6, 9), rows, (6, 9)]))  # type: ignore[arg-type]


class _Step(NamedTuple):
    dt: float
    begin: float  # as shares of the sample interval
    end: float
    turn: Vec
    first_accel: Vec
    last_accel: Vec


@rule
def _blend(samples: Samples, i: int, column: int, share: float) -> Vec:
    return get_vec(samples.readings[i], column) * (1.0 - share) + get_vec(samples.readings[i + 1], column) * share


@rule
def _blend_adjoint(readings_bar: Array, i: int, column: int, share: float, bar: Vec) -> None:
    add_vec(readings_bar[i], column, bar * (1.0 - share))
    add_vec(readings_bar[i + 1], column, bar * share)


@rule
def _step(samples: Samples, epoch: int, i: int) -> _Step:
    before, after = samples.times[i], samples.times[i + 1]
    since, until = max(before, samples.epochs[epoch - 1]), min(after, samples.epochs[epoch])
    begin, end = (since - before) / (after - before), (until - before) / (after - before)
    turn = _blend(samples, i, 0, 0.5 * (begin + end)) * (until - since)
    return _Step(until - since, begin, end, turn, _blend(samples, i, 3, begin), _blend(samples, i, 3, end))


@rule
def _put_node(nodes: Array, row: int, rest: Motion) -> None:
    put_mat(nodes, row, 0, hat(rest.p) @ rest.R)
    put_mat(nodes, row, 3, rest.R)
    put_mat(nodes, row, 6, hat(rest.v) @ rest.R)
    put_mat(nodes, row + 3, 0, rest.R * rest.duration)
    put_mat(nodes, row + 3, 6, rest.R)


@rule
def preintegrate(samples: Samples, epoch: int, reach: Reach) -> Motion:
    first, count = samples.first[epoch], samples.last[epoch] - samples.first[epoch]
    rest = Motion(identity(), zero(), zero(), 0.0)
    _put_node(reach.nodes, 6 * count, rest)
    clear(reach.bias)
    for k in range(count - 1, -1, -1):
        step = _step(samples, epoch, first + k)
        E, dt = so3.exp(step.turn), step.dt
        last_accel = times(E, step.last_accel)
        v, p = (step.first_accel + last_accel) * (dt / 2), (step.first_accel * 2.0 + last_accel) * (dt * dt / 6)
        rest = Motion(E @ rest.R, v + times(E, rest.v), p + v * rest.duration + times(E, rest.p), rest.duration + dt)
        _put_node(reach.nodes, 6 * k, rest)
        reach.dt[k] = dt
        for i in range(6):
            for j in range(9):
                mean = 0.5 * (reach.nodes[6 * k + i, j] + reach.nodes[6 * k + 6 + i, j])
                reach.steps[6 * k + i, j] = mean
                reach.bias[i, j] -= dt * mean
    return rest


@rule
def preintegrate_adjoint(samples: Samples, epoch: int, reach: Reach, motion_bar: Array, readings_bar: Array) -> None:
    """From reach.steps_bar and the adjoint of a perturbation on the motion's right, which it spends."""
    first, count = samples.first[epoch], samples.last[epoch] - samples.first[epoch]
    for k in range(count):
        clear(reach.node_bar)
        for neighbour in range(max(k - 1, 0), k + 1):
            add(reach.node_bar, 0.5, reach.steps_bar[6 * neighbour : 6 * neighbour + 6])
        se3.carry_adjoint(motion_bar, reach.nodes[6 * k : 6 * k + 6].T, reach.node_bar.T)

        after, local = reach.nodes[6 * k + 6 : 6 * k + 12], reach.node_bar[0, :6]
        multiply(local, after, motion_bar)
        p_bar, v_bar = times(get_mat(after, 0, 3), get_vec(motion_bar, 0)), get_vec(local, 3)
        i = first + k
        step = _step(samples, epoch, i)
        dt = step.dt
        last_bar = v_bar * (dt / 2) + p_bar * (dt * dt / 6)
        first_bar = times(so3.exp(step.turn), last_bar + p_bar * (dt * dt / 6))
        turn_bar = times(so3.left_jacobian(step.turn), get_vec(local, 0) + cross(step.last_accel, last_bar))
        _blend_adjoint(readings_bar, i, 0, 0.5 * (step.begin + step.end), turn_bar * dt)
        _blend_adjoint(readings_bar, i, 3, step.begin, first_bar)
        _blend_adjoint(readings_bar, i, 3, step.end, last_bar)


@rule
def _weigh_rows(out: Array, row: int, density: Array, scale: float, given: Array) -> None:
    weight = get_mat(density, 0, 0) * scale
    for column in range(0, 9, 3):
        put_mat(out, row, column, weight @ get_mat(given, row, column))


@rule
def add_white_noise(P: Array, reach: Reach, gyro: Array, accel: Array, first: int, count: int) -> None:
    """P += sum of step' Q step dt. Linear in the densities Q, so it is its own tangent."""
    for k in range(count):
        _weigh_rows(reach.weighted, 6 * k, at(gyro, first + k), reach.dt[k], reach.steps)
        _weigh_rows(reach.weighted, 6 * k + 3, at(accel, first + k), reach.dt[k], reach.steps)
    multiply_add(P[:9, :9], 1.0, reach.steps[: 6 * count].T, reach.weighted[: 6 * count])


@rule
def white_noise_adjoint(P_bar: Array, reach: Reach, gyro_bar: Array, accel_bar: Array, first: int, count: int) -> None:
    multiply(reach.weighted[: 6 * count], reach.steps[: 6 * count], P_bar[:9, :9])
    for row in range(0, 6 * count, 3):
        density_bar = at(accel_bar if row % 6 else gyro_bar, first + row // 6)
        total = get_mat(density_bar, 0, 0)
        for column in range(0, 9, 3):
            term = get_mat(reach.weighted, row, column) @ get_mat(reach.steps, row, column).T
            total = total + term * reach.dt[row // 6]
        put_mat(density_bar, 0, 0, total)


@rule
def reach_adjoint(reach: Reach, bias_bar: Array, gyro: Array, accel: Array, first: int, count: int) -> None:
    """Sets reach.steps_bar, from the adjoint of reach.bias and from what `white_noise_adjoint` has left."""
    for k in range(count):
        _weigh_rows(reach.steps_bar, 6 * k, at(gyro, first + k), 2.0 * reach.dt[k], reach.weighted)
        _weigh_rows(reach.steps_bar, 6 * k + 3, at(accel, first + k), 2.0 * reach.dt[k], reach.weighted)
        add(reach.steps_bar[6 * k :], -reach.dt[k], bias_bar)


@rule
def add_walk(P: Array, row: int, reach: Reach, density: Array, first: int, count: int) -> None:
    """A bias's random walk, added at the end of the stretch. It is its own tangent."""
    for k in range(count):
        add(P[row:, row:], reach.dt[k], at(density, first + k))


@rule
def walk_adjoint(P_bar: Array, row: int, reach: Reach, density_bar: Array, first: int, count: int) -> None:
    for k in range(count):
        add(at(density_bar, first + k), reach.dt[k], P_bar[row : row + 3, row : row + 3])

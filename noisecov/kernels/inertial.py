"""The invariant filter's two loops: forward, with the derivative filter beside it, and backward."""

import math
from typing import NamedTuple

from noisecov.kernels import preintegration, state, steps
from noisecov.kernels.arrays import add, assign, at
from noisecov.kernels.compiler import kernel, rule
from noisecov.kernels.odometry import observe_odometry, odometry_adjoint, odometry_tangent
from noisecov.kernels.position import observe_position, position_adjoint, position_tangent
from noisecov.kernels.predict import Prediction, predict, predict_adjoint, predict_tangent
from noisecov.kernels.products import Array
from noisecov.kernels.propagation import Propagation, propagate, propagate_adjoint, propagate_tangent
from noisecov.kernels.records import (
    ANCHOR,
    FIRST_SENSOR,
    PREDICT,
    Belief,
    Fisher,
    Noise,
    Outputs,
    Program,
    Tangents,
    Tape,
)
from noisecov.kernels.update import Change, Update, update, update_adjoint, update_tangent, weigh

GYRO, ACCEL, GYRO_BIAS, ACCEL_BIAS, MEASURED = range(5)  # the order of the covariances; the sensors' come last
POSITION, ODOMETRY = range(2)


class Inertial(NamedTuple):
    """The data of a pass and its scratch space. The tuples have an entry for each sensor."""

    samples: preintegration.Samples
    measured: tuple[Array, ...]
    mounts: tuple[Array, ...]
    gravity: float
    biased: bool
    reach: preintegration.Reach
    propagation: Propagation
    prediction: Prediction
    retraction: state.Retraction
    updates: tuple[Update, ...]
    changes: tuple[Change, ...]


@rule
def _observe(sensor: int, u: Update, mean: Array, measured: Array, mount: Array) -> None:
    if sensor == POSITION:
        observe_position(u, mean, measured, mount)
    else:
        observe_odometry(u, mean, measured, mount)


@kernel
def run(
    program: Program,
    model: Inertial,
    noise: Noise,
    belief: Belief,
    tape: Tape,
    out: Outputs,
    tangents: Tangents,
    seeds: Outputs,
    fisher: Fisher,
) -> int:
    """Returns the step that failed, or -1. The tangents of the outputs are weighted by `seeds` and summed."""
    mean, P, n, directions = belief.mean, belief.P, len(model.retraction.vector), len(tangents.gradient)
    reach, prediction, biased = model.reach, model.prediction, model.biased
    for step in range(len(program.kinds)):
        kind, index = program.kinds[step], program.indices[step]
        if kind < ANCHOR:
            steps.remember(tape, step, belief)
        if kind == PREDICT:
            first, count = model.samples.first[index], model.samples.last[index] - model.samples.first[index]
            motion = preintegration.preintegrate(model.samples, index, reach)
            propagate(mean, motion, model.gravity, reach.bias, biased, prediction.F, model.propagation)
            for a in range(directions):
                d_P, d_Q = tangents.P[a], tangents.covariances
                propagate_tangent(tangents.means[a], reach.bias, biased, prediction, model.propagation)
                predict(prediction, d_P)
                preintegration.add_white_noise(d_P, reach, d_Q[GYRO][a], d_Q[ACCEL][a], first, count)
                if biased:
                    predict_tangent(prediction, P, d_P)
                    preintegration.add_walk(d_P, 9, reach, d_Q[GYRO_BIAS][a], first, count)
                    preintegration.add_walk(d_P, 12, reach, d_Q[ACCEL_BIAS][a], first, count)
            Q = noise.covariances
            predict(prediction, P)
            preintegration.add_white_noise(P, reach, Q[GYRO], Q[ACCEL], first, count)
            if biased:
                preintegration.add_walk(P, 9, reach, Q[GYRO_BIAS], first, count)
                preintegration.add_walk(P, 12, reach, Q[ACCEL_BIAS], first, count)
        elif kind < ANCHOR:
            sensor = kind - FIRST_SENSOR
            u, d, R = model.updates[sensor], model.changes[sensor], at(noise.covariances[MEASURED + sensor], index)
            _observe(sensor, u, mean, model.measured[sensor][index], model.mounts[sensor])
            weights = weigh(u, P, R, noise.dof[sensor])
            if not math.isfinite(weights.loss):
                return step
            out.loss[0] += weights.loss
            steps.report_innovation(out.residuals[sensor], out.innovation_covariances[sensor], index, u)
            state.correct(mean, u.x, biased, model.retraction)
            add(belief.shift, 1.0, u.x[n:])
            for a in range(directions):
                if sensor == POSITION:
                    position_tangent(u, d, tangents.means[a])
                else:
                    odometry_tangent(u, d, tangents.means[a])
                assign(d.R, 1.0, at(tangents.covariances[MEASURED + sensor][a], index))
                d_loss = update_tangent(u, d, weights, P, R, tangents.P[a], tangents.dof[a, sensor])
                tangents.gradient[a] += seeds.loss[0] * d_loss + steps.report_innovation_tangent(
                    seeds.residuals[sensor], seeds.innovation_covariances[sensor], index, d
                )
                state.correct_tangent(model.retraction, tangents.means[a], d.x[:n])
                add(tangents.shifts[a], 1.0, d.x[n:])
                steps.note_direction(fisher, a, u, d)
            steps.add_information(fisher, sensor, len(u.r))
            update(u, d, weights, P, R)
        elif kind == ANCHOR:
            state.anchor(mean)
            state.anchor_covariance(P, n)
            for a in range(directions):
                state.anchor_tangent(tangents.means[a])
                state.anchor_covariance(tangents.P[a], n)
        else:
            steps.report_state(kind, index, belief, out, tangents, seeds)
    return -1


@kernel
def run_adjoint(
    program: Program,
    model: Inertial,
    noise: Noise,
    tape: Tape,
    seeds: Outputs,
    bar: Belief,
    noise_bar: Noise,
    data_bar: tuple[Array, ...],
    mean: Array,
) -> None:
    """`data_bar` is for the IMU's readings, if wanted, and then for each sensor's measurements."""
    n, reach, prediction, biased = len(bar.mean), model.reach, model.prediction, model.biased
    for step in range(len(program.kinds) - 1, -1, -1):
        kind, index, P = program.kinds[step], program.indices[step], tape.rows[step]
        if kind < ANCHOR:
            assign(mean, 1.0, tape.means[step])
        if kind == PREDICT:
            first, count = model.samples.first[index], model.samples.last[index] - model.samples.first[index]
            Q, Q_bar, work = noise.covariances, noise_bar.covariances, model.propagation
            motion = preintegration.preintegrate(model.samples, index, reach)
            propagate(mean, motion, model.gravity, reach.bias, biased, prediction.F, work)
            preintegration.white_noise_adjoint(bar.P, reach, Q_bar[GYRO], Q_bar[ACCEL], first, count)
            if biased:
                preintegration.walk_adjoint(bar.P, 9, reach, Q_bar[GYRO_BIAS], first, count)
                preintegration.walk_adjoint(bar.P, 12, reach, Q_bar[ACCEL_BIAS], first, count)
            predict_adjoint(prediction, P, bar.P)
            propagate_adjoint(bar.mean, reach.bias, biased, prediction, work)
            if len(data_bar[0]):
                preintegration.reach_adjoint(reach, work.B_bar, Q[GYRO], Q[ACCEL], first, count)
                preintegration.preintegrate_adjoint(model.samples, index, reach, work.motion_bar, data_bar[0])
        elif kind < ANCHOR:
            sensor = kind - FIRST_SENSOR
            u, u_bar, R = model.updates[sensor], model.changes[sensor], at(noise.covariances[MEASURED + sensor], index)
            _observe(sensor, u, mean, model.measured[sensor][index], model.mounts[sensor])
            weights = weigh(u, P, R, noise.dof[sensor])
            state.correct(mean, u.x, biased, model.retraction)
            state.correct_adjoint(model.retraction, bar.mean, u_bar.x[:n])
            assign(u_bar.x[n:], 1.0, bar.shift)
            steps.report_innovation_adjoint(seeds.residuals[sensor], seeds.innovation_covariances[sensor], index, u_bar)
            noise_bar.dof[sensor] += update_adjoint(u, u_bar, weights, P, R, bar.P, seeds.loss[0])
            add(at(noise_bar.covariances[MEASURED + sensor], index), 1.0, u_bar.R)
            if sensor == POSITION:
                position_adjoint(u, u_bar, bar.mean, data_bar[1 + sensor][index])
            else:
                odometry_adjoint(u, u_bar, bar.mean, data_bar[1 + sensor][index])
        elif kind == ANCHOR:
            state.anchor_adjoint(bar.mean, bar.P)
        else:
            steps.report_state_adjoint(kind, index, bar, seeds)

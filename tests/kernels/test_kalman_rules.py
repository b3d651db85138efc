"""The Kalman algebra's tangents and adjoints. Of N states, the first n are active and the rest stand for the clones."""

import numpy as np
import pytest

from noisecov.kernels import keyframes, state
from noisecov.kernels.predict import allocate_prediction, predict, predict_adjoint, predict_tangent
from noisecov.kernels.update import allocate_update, update, update_adjoint, update_tangent, weigh
from tests.kernels.rules import check, positive_definite


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.mark.parametrize(("k", "n", "N"), [(3, 3, 3), (2, 4, 5), (9, 15, 42)])
def test_predict(random, k, n, N):
    F, P = random.normal(size=(k, n)), positive_definite(random, N)

    def prepared(F):
        return allocate_prediction(k, n, N)._replace(F=F)

    def function(F, P):
        predict(prepared(F), P)
        return [P]

    def tangent(d_F, d_P):
        work = prepared(F)._replace(d_F=d_F)
        predict(work, d_P)
        predict_tangent(work, P, d_P)
        return [d_P]

    def adjoint(P_bar):
        predict_adjoint(work := prepared(F), P, P_bar)
        return work.d_F, P_bar

    check(function, [F, P], adjoint, tangent)


@pytest.mark.parametrize("student", [False, True], ids=["gaussian", "student"])
@pytest.mark.parametrize(("m", "n", "N"), [(1, 2, 2), (3, 9, 18), (6, 21, 42)])
def test_update(random, m, n, N, student):
    r, H = random.normal(size=m), random.normal(size=(m, n))
    R, P, nu = positive_definite(random, m), positive_definite(random, N), 4.0 * student

    def weighed(r, H, R, P, nu):
        u, change = allocate_update(m, n, N)
        u.r[:], u.H[:] = r, H
        return u, change, weigh(u, P, R, float(nu))

    def function(r, H, R, P, nu=0.0):
        u, scratch, weights = weighed(r, H, R, P, nu)
        update(u, scratch, weights, P, R)
        return weights.loss, u.x, u.S, np.triu(P) + np.triu(P, 1).T

    def student_tangent(d_r, d_H, d_R, d_P, d_nu):
        u, d, weights = weighed(r, H, R, P, nu)
        d.r[:], d.H[:], d.R[:] = d_r, d_H, d_R
        return update_tangent(u, d, weights, P, R, d_P, d_nu), d.x, d.S, d_P

    def adjoint(loss_bar, x_bar, S_bar, P_bar):
        u, bar, weights = weighed(r, H, R, P, nu)
        bar.x[:], bar.S[:] = x_bar, S_bar
        nu_bar = update_adjoint(u, bar, weights, P, R, P_bar, loss_bar)
        return [bar.r, bar.H, bar.R, P_bar, nu_bar][: 4 + student]

    tangent = student_tangent if student else lambda d_r, d_H, d_R, d_P: student_tangent(d_r, d_H, d_R, d_P, 0.0)
    check(function, [r, H, R, P, nu][: 4 + student], adjoint, tangent)


@pytest.mark.parametrize(("n", "N"), [(15, 15), (21, 42)])
def test_anchor(random, n, N):
    def function(delta, P):
        state.anchor_tangent(delta)
        state.anchor_covariance(P, n)
        return delta, P

    def adjoint(delta_bar, P_bar):
        state.anchor_adjoint(delta_bar, P_bar)
        return delta_bar, P_bar

    check(function, [random.normal(size=n), positive_definite(random, N)], adjoint, function)


def test_snapshot(random):
    def function(P, shift, one=1.0):
        kept = np.empty_like(P), np.empty_like(shift)
        keyframes.snapshot(*kept, P, shift, one)
        return *kept, P, shift

    def adjoint(*bars):
        keyframes.snapshot_adjoint(*bars)
        return bars[2:]

    check(
        function, [positive_definite(random, 8), random.normal(size=4)], adjoint, lambda P, shift: function(P, shift, 0)
    )


@pytest.mark.parametrize(("count", "d", "n"), [(1, 2, 2), (2, 6, 9), (5, 3, 4)])
def test_join(random, count, d, n):
    """These are entry points, called here with the types that the filter compiles them for."""
    snapshots = np.array([positive_definite(random, 2 * n) for _ in range(count + 1)])
    shifts = random.normal(size=(count + 1, n))

    def joined(snapshots, shifts):
        keyframes.join(sweep := keyframes.allocate_sweep(snapshots, shifts, d, keep=True))
        return sweep

    def function(snapshots, shifts):
        sweep = joined(snapshots, shifts)
        return sweep.mean, sweep.joint

    def tangent(d_snapshots, d_shifts):
        moved = keyframes.allocate_sweep(d_snapshots, d_shifts, d, keep=False)
        keyframes.join_tangent(joined(snapshots, shifts), moved)
        return moved.mean, moved.joint

    def adjoint(mean_bar, joint_bar):
        bar = keyframes.allocate_sweep(0 * snapshots, 0 * shifts, d, keep=False)
        bar.mean[:], bar.joint[:] = mean_bar, joint_bar
        keyframes.join_adjoint(joined(snapshots, shifts), bar)
        return bar.snapshots, bar.shifts

    check(function, [snapshots, shifts], adjoint, tangent)

"""A position fix with a lever arm l: y = p + R l + noise, in the world frame. So H = R [I, -hat(l)]."""

from noisecov.kernels import se3
from noisecov.kernels.arrays import add, clear
from noisecov.kernels.compiler import rule
from noisecov.kernels.products import Array, multiply_add
from noisecov.kernels.small import add_vec, cross, get_mat, get_vec, hat, put_mat, put_vec, times, zero
from noisecov.kernels.state import POSE
from noisecov.kernels.update import Change, Update


@rule
def observe_position(u: Update, mean: Array, measured: Array, lever_arm: Array) -> None:
    pose, arm = se3.get_pose(mean, POSE), get_vec(lever_arm, 0)
    put_vec(u.r, 0, get_vec(measured, 0) - pose.p - times(pose.R, arm))
    put_mat(u.H, 0, 0, pose.R)
    put_mat(u.H, 0, 3, pose.R @ hat(arm * -1.0))


@rule
def position_tangent(u: Update, d: Change, delta: Array) -> None:
    clear(d.r)
    multiply_add(d.r, -1.0, u.H, delta)
    turn = times(get_mat(u.H, 0, 0), get_vec(delta, 3))
    for column in range(6):
        put_vec(d.H[:, column], 0, cross(turn, get_vec(u.H[:, column], 0)))


@rule
def position_adjoint(u: Update, bar: Change, delta_bar: Array, measured_bar: Array) -> None:
    multiply_add(delta_bar, -1.0, u.H.T, bar.r)
    add(measured_bar, 1.0, bar.r)
    turn_bar = zero()
    for column in range(6):
        turn_bar = turn_bar + cross(get_vec(u.H[:, column], 0), get_vec(bar.H[:, column], 0))
    add_vec(delta_bar, 3, turn_bar @ get_mat(u.H, 0, 0))

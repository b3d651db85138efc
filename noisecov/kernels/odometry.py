"""A relative pose from a sensor mounted at E: y = h Exp(noise), with h = (anchor E)^-1 (pose E).

    r = Log(h^-1 y)        H = Ad(E^-1) in the pose, and -Ad((E h)^-1) in the anchor

A perturbation delta of the state moves h to h Exp(H delta).
"""

from noisecov.kernels import se3
from noisecov.kernels.compiler import rule
from noisecov.kernels.products import Array, multiply, multiply_add
from noisecov.kernels.state import ANCHOR_POSE, POSE
from noisecov.kernels.update import Change, Update


@rule
def put_first_jacobian(out: Array, column: int, second: se3.Pose) -> None:
    """The Jacobian of a^-1 b in a, given b as seen from a."""
    back = se3.inverse_adjoint(second)
    se3.put_map(out, 0, column, se3.TwistMap(back.diagonal * -1.0, back.corner * -1.0))


@rule
def residual_tangent(r: se3.Twist, moved: se3.Twist) -> se3.Twist:
    """How Log(h^-1 y) changes when h is perturbed on its right."""
    return se3.negated(se3.apply(se3.inverse_right_jacobian(se3.negated(r)), moved))


@rule
def residual_adjoint(r: se3.Twist, r_bar: se3.Twist) -> tuple[se3.Twist, se3.Twist]:
    """The adjoints of perturbations on the right of h and of y."""
    measured_bar = se3.apply_transposed(se3.inverse_right_jacobian(r), r_bar)
    return se3.negated(se3.apply_transposed(se3.inverse_adjoint(se3.exp(r)), measured_bar)), measured_bar


@rule
def observe_odometry(u: Update, mean: Array, measured: Array, extrinsic: Array) -> None:
    E = se3.get_pose(extrinsic, 0)
    sensor = se3.compose(se3.between(se3.get_pose(mean, ANCHOR_POSE), se3.get_pose(mean, POSE)), E)
    se3.put_twist(u.r, 0, se3.log(se3.between(se3.between(E, sensor), se3.get_pose(measured, 0))))
    se3.put_map(u.H, 0, 0, se3.inverse_adjoint(E))
    put_first_jacobian(u.H, len(u.H[0]) - 6, sensor)


@rule
def odometry_tangent(u: Update, d: Change, delta: Array) -> None:
    first = len(delta) - 6
    multiply(d.vector, u.H, delta)
    se3.put_twist(d.r, 0, residual_tangent(se3.get_twist(u.r, 0), se3.get_twist(d.vector, 0)))
    se3.carry_tangent(d.H[:, first:], u.H[:, first:], d.vector)


@rule
def odometry_adjoint(u: Update, bar: Change, delta_bar: Array, measured_bar: Array) -> None:
    first = len(delta_bar) - 6
    moved_bar, y_bar = residual_adjoint(se3.get_twist(u.r, 0), se3.get_twist(bar.r, 0))
    se3.add_twist(measured_bar, 0, y_bar)
    se3.put_twist(bar.vector, 0, moved_bar)
    se3.carry_adjoint(bar.vector, u.H[:, first:], bar.H[:, first:])
    multiply_add(delta_bar, 1.0, u.H.T, bar.vector)

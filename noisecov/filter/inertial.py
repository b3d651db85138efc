"""The invariant filter as a compiled model: a Log and its covariances, laid out for the kernels."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from noisecov.data.poses import hat
from noisecov.errors import ConfigError
from noisecov.filter.checks import covariance_series
from noisecov.filter.engine import Inputs, Model, Sizes
from noisecov.filter.function import as_array
from noisecov.filter.log import Log
from noisecov.kernels import inertial, state
from noisecov.kernels.blas import Array
from noisecov.kernels.predict import allocate_prediction
from noisecov.kernels.preintegration import Samples, allocate_reach
from noisecov.kernels.propagation import allocate_propagation
from noisecov.kernels.records import FIRST_SENSOR
from noisecov.kernels.update import allocate_update
from noisecov.sensors import MEASURED, SENSORS

SOURCES = ("gyro", "accel", "gyro_bias", "accel_bias", *MEASURED)


def inertial_inputs(log: Log, noise: Mapping[str, Tensor], *, bias: bool) -> Inputs[Tensor]:
    """The start's biases are taken off the readings here, so the filter's own begin at zero."""
    pose = log.matrices("start").reshape(12)
    used = [name for name in SOURCES if log.count(name) and (bias or not name.endswith("_bias"))]
    covariances = tuple(
        covariance_series(noise, name, SENSORS[name].size, log.count(name)).to(pose.device)
        if name in used
        else pose.new_zeros(1, SENSORS[name].size, SENSORS[name].size)
        for name in SOURCES
    )
    errors = [*range(15 if bias else 9), *range(6 if "odometry" in used else 0)]
    covariance = covariance_series({"start": log.start.covariance}, "start", 15, 1)[0][errors][:, errors]
    readings = torch.cat([log.gyro.double(), log.accel.double()], 1) - log.start.bias
    fixes = pose.new_zeros(0, 3) if log.positions is None else log.positions.double()
    return Inputs(
        mean=torch.cat([pose, log.start.velocity.double(), pose.new_zeros(6), pose.detach()]),
        covariance=covariance,
        dof=torch.stack([_dof(noise, f"{name}_dof").to(pose) for name in MEASURED]),
        covariances=covariances,
        data=(readings, fixes, log.matrices("odometry").reshape(-1, 12)),
    )


def _dof(noise: Mapping[str, Tensor], name: str) -> Tensor:
    """Zero stands for the Gaussian."""
    if name not in noise:
        return torch.zeros(())
    dof = torch.as_tensor(noise[name])
    if dof.numel() != 1 or not 0 < dof.item() < np.inf:
        raise ConfigError(f"{name} must be one positive, finite number, not {dof.tolist()}")
    return dof.reshape(())


class InertialModel(Model):
    kernels = inertial

    def __init__(self, log: Log, *, bias: bool) -> None:
        self.log, self.bias, self.program = log, bias, log.schedule.program
        reported = 15 if bias else 9
        self.sizes = Sizes(
            state=reported + (6 if log.count("odometry") else 0),
            reported=reported,
            reported_mean=state.ANCHOR_POSE,
            clone=6,
            epochs=len(log.schedule.times),
            keyframes=len(log.schedule.keyframes),
            sensors=tuple((log.count(name), SENSORS[name].size) for name in MEASURED),
        )

    def record(self, data: tuple[Array, ...]) -> inertial.Inertial:
        log, schedule, n, N = self.log, self.log.schedule, self.sizes.state, self.sizes.augmented
        updates, changes = zip(*(allocate_update(m, n, N) for _, m in self.sizes.sensors), strict=True)
        lever_arm = np.zeros(3) if log.lever_arm is None else as_array(log.lever_arm)
        return inertial.Inertial(
            samples=Samples(log.stamps("imu"), data[0], schedule.times, schedule.first, schedule.last),
            measured=data[1:],
            mounts=(lever_arm, as_array(log.matrices("odometry_extrinsic")).ravel()),
            gravity=float(log.gravity),
            biased=self.bias,
            reach=allocate_reach(int((schedule.last - schedule.first).max())),
            propagation=allocate_propagation(),
            prediction=allocate_prediction(state.NAVIGATION, self.sizes.reported, N),
            retraction=state.allocate_retraction(n),
            updates=updates,
            changes=changes,
        )

    def describe(self, kind: int, index: int) -> str:
        sensor = MEASURED[kind - FIRST_SENSOR]
        return f"{sensor} step {index} (t = {self.log.stamps(sensor)[index].max():.6f} s)"

    def error_gradient(self, means: Array, gradient: Array) -> Array:
        R = means[:, :12].reshape(-1, 3, 4)[..., :3]
        velocity = np.einsum("kij,ki->kj", R, gradient[:, state.VELOCITY : state.BIAS])
        parts = [twist_gradient(means[:, :12], gradient[:, :12]), velocity, gradient[:, state.BIAS :]]
        return np.ascontiguousarray(np.concatenate(parts, axis=1)[:, : self.sizes.reported])

    def data_adjoints(self, data: tuple[Array, ...], wanted: tuple[bool, ...]) -> tuple[Array, ...]:
        return np.zeros((len(data[0]) * wanted[0], 6)), np.zeros_like(data[1]), np.zeros((len(data[2]), 6))

    def input_gradients(self, inputs: Inputs[Array], adjoints: Inputs[Array]) -> Inputs[Array]:
        """The anchor is set before it is first read, and the biases start at a constant zero."""
        mean = np.zeros(state.MEAN_SIZE)
        mean[:12] = pose_gradient(inputs.mean[None, :12], adjoints.mean[None, :6])[0]
        mean[state.VELOCITY : state.BIAS] = inputs.mean[:12].reshape(3, 4)[:, :3] @ adjoints.mean[6:9]
        readings, fixes, odometry = adjoints.data
        return adjoints._replace(mean=mean, data=(readings, fixes, pose_gradient(inputs.data[2], odometry)))


def twist_gradient(poses: Array, gradient: Array) -> Array:
    """A gradient in the twelve numbers of each pose, as one in a perturbation on its right."""
    local = poses.reshape(-1, 3, 4)[..., :3].swapaxes(1, 2) @ gradient.reshape(-1, 3, 4)
    turn = local[:, (2, 0, 1), (1, 2, 0)] - local[:, (1, 2, 0), (2, 0, 1)]
    return np.concatenate([local[..., 3], turn], axis=1)


def pose_gradient(poses: Array, gradient: Array) -> Array:
    """The way back from `twist_gradient`."""
    local = np.concatenate([0.5 * hat(gradient[:, 3:]), gradient[:, :3, None]], axis=2)
    return (poses.reshape(-1, 3, 4)[..., :3] @ local).reshape(-1, 12)

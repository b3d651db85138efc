"""A log as the filter takes it: tensors, any of which may come out of a network."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pypose as pp
import torch
from torch import Tensor

from noisecov import lie
from noisecov.data import poses
from noisecov.data.recording import Array, GroundTruth
from noisecov.errors import DataError
from noisecov.filter.checks import check_number, check_poses, check_stamps, check_tensor
from noisecov.filter.memo import Memo
from noisecov.filter.schedule import SAME_TIME, Schedule, make_schedule
from noisecov.sensors import GRAVITY


@dataclass(frozen=True, eq=False)
class State:
    """Where the filter starts: the body's pose, its world velocity, and the biases (gyro, then accel).

    `covariance` is 15x15, of the body-frame error in position, rotation, velocity and the two biases. A filter without
    bias states reads the first nine rows and columns, and takes the biases as known.
    """

    time: float
    pose: pp.LieTensor
    velocity: Tensor
    bias: Tensor
    covariance: Tensor

    @torch.compiler.disable
    def __post_init__(self) -> None:
        check_number("the start's time", self.time)
        check_poses("the start's pose", self.pose, ())
        for name, shape in (("velocity", (3,)), ("bias", (6,)), ("covariance", (15, 15))):
            check_tensor(f"the start's {name}", getattr(self, name), shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """Measurements, with their stamps in seconds. Leave out a sensor that is absent.

    `odometry_times` and `loop_times` have a row (from, to) for each relative pose, which is the sensor at the second
    stamp as seen from the first. Odometry steps are in order and do not overlap. Extrinsics are the sensors' poses in
    the body frame. `groundtruth` holds the body poses that supervise; `track` only scores. `context` maps a noise
    source to the features that its head reads, one row for each measurement.

    A Log does not change: make another with `dataclasses.replace(log, gyro=...)`.
    """

    start: State
    imu_times: Tensor
    gyro: Tensor
    accel: Tensor
    position_times: Tensor | None = None
    positions: Tensor | None = None
    lever_arm: Tensor | None = None
    odometry_times: Tensor | None = None
    odometry: pp.LieTensor | None = None
    odometry_extrinsic: pp.LieTensor | None = None
    loop_times: Tensor | None = None
    loops: pp.LieTensor | None = None
    loop_extrinsic: pp.LieTensor | None = None
    groundtruth_times: Tensor | None = None
    groundtruth: pp.LieTensor | None = None
    gravity: float = GRAVITY
    context: Mapping[str, Tensor] = field(default_factory=dict)
    track: GroundTruth | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.start, State):
            raise DataError(f"start must be a noisecov.State, not {type(self.start).__name__}")
        self.refresh()

    @cached_property
    def memo(self) -> Memo:
        return Memo()

    @torch.compiler.disable
    def refresh(self) -> None:
        """Takes note of tensors that were changed in place. The filter calls it before each pass."""
        given = vars(self) | {f"start.{name}": value for name, value in vars(self.start).items()}
        del given["gyro"], given["accel"]  # the longest, and nothing is kept of them
        self.memo.renew({name: value for name, value in given.items() if isinstance(value, Tensor)}, self._check)

    def _check(self) -> None:
        check_number("gravity", self.gravity)
        check_stamps("imu_times", self.imu_times, (), (-np.inf, np.inf))
        if len(self.imu_times) < 2 or not float(self.imu_times[0]) <= self.start.time < float(self.imu_times[-1]):
            raise DataError(f"the IMU's samples must begin at or before the start ({self.start.time} s) and go past it")
        check_tensor("gyro", self.gyro, (len(self.imu_times), 3))
        check_tensor("accel", self.accel, (len(self.imu_times), 3))
        self._check_stream("position_times", "positions", ())
        self._check_stream("odometry_times", "odometry", (2,))
        self._check_stream("loop_times", "loops", (2,), keyframes=True)
        self._check_stream("groundtruth_times", "groundtruth", (), keyframes=True)
        if self.lever_arm is not None:
            check_tensor("lever_arm", self.lever_arm, (3,), constant=True)
        for name in ("odometry_extrinsic", "loop_extrinsic"):
            if getattr(self, name) is not None:
                check_poses(name, getattr(self, name), (), constant=True)

    def _check_stream(self, times: str, values: str, row: tuple[int, ...], *, keyframes: bool = False) -> None:
        stamps, given = getattr(self, times), getattr(self, values)
        if (stamps is None) != (given is None):
            raise DataError(f"give both {times} and {values}, or neither")
        if stamps is None:
            return
        slack = SAME_TIME / 2 if keyframes else 0.0
        span = (self.start.time - slack, float(self.imu_times[-1]) + slack)
        check_stamps(times, stamps, row, span, ordered=not keyframes)
        if values == "positions":
            check_tensor(values, given, (len(stamps), 3))
        else:
            check_poses(values, given, (len(stamps),))

    def count(self, source: str) -> int:
        """How many samples or measurements a noise source has."""
        stream = {"position": "position", "odometry": "odometry", "loops": "loop", "groundtruth": "groundtruth"}
        stamps = getattr(self, stream.get(source, "imu") + "_times")
        return 0 if stamps is None else len(stamps)

    def stamps(self, stream: str) -> Array:
        given = getattr(self, f"{stream}_times")
        empty = np.zeros((0, 2) if stream in ("odometry", "loop") else 0)
        return empty if given is None else np.ascontiguousarray(given.cpu().numpy(), float)

    def unsupervised(self) -> "Log":
        """The same log without the loop closures and the supervising ground truth."""
        if not self.count("loops") and not self.count("groundtruth"):
            return self
        absent: dict[str, Any] = dict.fromkeys(("loop_times", "loops", "groundtruth_times", "groundtruth"))
        return self.memo.get("unsupervised", lambda: replace(self, **absent))

    @property
    def schedule(self) -> Schedule:
        streams = map(self.stamps, ("imu", "position", "odometry", "loop", "groundtruth"))
        return self.memo.get("schedule", lambda: make_schedule(self.start.time, *streams))

    @property
    def true_poses(self) -> tuple[Tensor, Tensor]:
        """The epochs that `track` covers, and its poses there as [R | p]."""
        return self.memo.get("true_poses", self._true_poses)

    def _true_poses(self) -> tuple[Tensor, Tensor]:
        if self.track is None:
            raise DataError("this needs ground truth, and the log has none")
        times, known = self.schedule.times, self.track.times
        after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
        spacing = np.diff(known)
        bridged = (spacing[after - 1] <= 5 * np.median(spacing)) & (times >= known[0]) & (times <= known[-1])
        on_a_row = np.minimum(np.abs(known[after] - times), np.abs(known[after - 1] - times)) <= SAME_TIME
        epochs = np.flatnonzero(bridged | on_a_row)
        return torch.from_numpy(epochs), torch.tensor(poses.interpolate(known, self.track.poses, times[epochs])[:, :3])

    def matrices(self, name: str) -> Tensor:
        """A field's poses as [R | p]. An absent extrinsic is the identity."""
        return self.memo.get(name, lambda: self._matrices(name), [name])

    def _matrices(self, name: str) -> Tensor:
        if (given := getattr(self, name)) is None:
            identity = torch.eye(3, 4, dtype=torch.float64, device=self.gyro.device)
            return identity if name.endswith("extrinsic") else identity.expand(0, 3, 4)
        return lie.from_pypose(given)

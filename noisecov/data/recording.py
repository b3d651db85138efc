"""A log in memory, whatever it was read from.

Everything is float64 in SI units. Times are seconds after the first IMU stamp and strictly increase within a stream.
Poses are 4x4 matrices. A context maps a column's name to one value for each row of its stream.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from noisecov.sensors import GRAVITY

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Imu:
    """Instantaneous readings in the body frame. At rest the accelerometer reads +g upward."""

    times: Array
    gyro: Array
    accel: Array
    context: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Fixes:
    """World positions of the point `lever_arm` of the body. World z is up."""

    times: Array
    positions: Array
    lever_arm: Array = field(default_factory=lambda: np.zeros(3))
    context: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Odometry:
    """The odometry sensor's track, in a world of its own. Only the steps between consecutive poses are measurements.

    `extrinsic` is the sensor's pose in the body frame. `breaks` lists the rows whose step from the row before is no
    measurement, as after an outage.
    """

    times: Array
    poses: Array
    extrinsic: Array = field(default_factory=lambda: np.eye(4))
    context: dict[str, Array] = field(default_factory=dict)
    breaks: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class Loops:
    """Loop closures, in any order: `poses[k]` is the sensor at `times[k, 1]` as seen from it at `times[k, 0]`.

    `extrinsic` is that sensor's pose in the body frame; None means that it was not stated.
    """

    times: Array
    poses: Array
    extrinsic: Array | None = None


@dataclass(frozen=True)
class GroundTruth:
    """The body's poses in the world, with its world velocities and its biases (gyro, then accel) where known."""

    times: Array
    poses: Array
    velocities: Array | None = None
    biases: Array | None = None


@dataclass(frozen=True)
class Start:
    """The filter's state at `time`.

    `covariance` is 15x15, of the left-invariant (body-frame) error in the order position, rotation, velocity,
    gyroscope bias, accelerometer bias. A filter without bias states reads its first nine rows and columns.
    """

    time: float
    pose: Array
    velocity: Array
    bias: Array
    covariance: Array


@dataclass(frozen=True)
class Recording:
    """All streams of one log.

    Add `time_origin_ns` and `position_origin` to get back to the source's clock and world. `truth` holds the true
    standard deviations, one for each axis, of the noise sources for which they are known. `spans` holds the
    `calibrate` and `test` spans where the source itself suggests them. `notes` say what was assumed or done on the
    way in, and `warnings` what the log's owner should look into.
    """

    imu: Imu
    position: Fixes | None = None
    odometry: Odometry | None = None
    loops: Loops | None = None
    groundtruth: GroundTruth | None = None
    gravity: float = GRAVITY
    time_origin_ns: int = 0
    position_origin: Array = field(default_factory=lambda: np.zeros(3))
    truth: dict[str, Array] = field(default_factory=dict)
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Piece:
    """A stretch of a log that the filter can run through in one go, from `start.time` to its last IMU sample."""

    recording: Recording
    start: Start

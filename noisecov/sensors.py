"""The noise sources that can be learned: their names, axes and units."""

from typing import NamedTuple

GRAVITY = 9.80665


class Sensor(NamedTuple):
    """One noise source. `units` are those of a standard deviation, one for each axis."""

    axes: tuple[str, ...]
    units: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.axes)

    @property
    def unit(self) -> str:
        """The distinct units in one string."""
        return ", ".join(dict.fromkeys(self.units))


def _vector(unit: str) -> Sensor:
    return Sensor(("x", "y", "z"), (unit,) * 3)


_POSE = Sensor(("x", "y", "z", "rx", "ry", "rz"), ("m",) * 3 + ("rad",) * 3)

SENSORS = {
    "gyro": _vector("rad/s/sqrt(Hz)"),
    "accel": _vector("m/s^2/sqrt(Hz)"),
    "gyro_bias": _vector("rad/s^2/sqrt(Hz)"),
    "accel_bias": _vector("m/s^3/sqrt(Hz)"),
    "position": _vector("m"),
    "odometry": _POSE,
    "loops": _POSE,
    "groundtruth": _POSE,
}

MEASURED = ("position", "odometry")  # the sensors that update the filter
SUPERVISORS = ("loops", "groundtruth")

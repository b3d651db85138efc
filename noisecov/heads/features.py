"""Built-in context: how the body moved just before each step, from the IMU alone.

A row reads only the samples of the last MEMORY seconds, so a filter that runs step by step gets the same rows as one
that has the whole log. An IMU sample's own row reads the samples before it, and never the sample itself.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import torch
from torch import Tensor

from noisecov.sensors import MEASURED

MEMORY = 0.25  # s
_SLACK = 1e-6  # s, so that rounding never decides whether a sample just MEMORY old is read

# Each is a root mean square. Its floor, added in quadrature, keeps it smooth and its logarithm finite.
FLOORS = {
    "turn_rate": 1e-2,  # rad/s: the gyroscope's readings
    "acceleration": 1e-2,  # m/s^2: the size of the accelerometer's readings, less gravity's
    "vibration": 1e-2,  # m/s^2: the accelerometer's change from one sample to the next
    "gyro_vibration": 1e-3,  # rad/s: likewise, the gyroscope's
}


class HasContext(Protocol):
    """What a noise model reads of a Log."""

    @property
    def context(self) -> Mapping[str, Tensor]: ...
    @property
    def imu_times(self) -> Tensor: ...
    @property
    def gyro(self) -> Tensor: ...
    @property
    def accel(self) -> Tensor: ...
    @property
    def gravity(self) -> float: ...
    def count(self, source: str) -> int: ...


def built_in(log: HasContext, source: str, names: Sequence[str]) -> Tensor:
    """A row for each of the source's steps and a column for each name. It is differentiable in the IMU's readings."""
    samples = log.imu_times.to(log.gyro.device, torch.float64).contiguous()
    stamps = getattr(log, f"{source}_times").to(samples) if source in MEASURED else samples
    stamps = (stamps[:, 1] if stamps.ndim == 2 else stamps).contiguous()
    stop = torch.searchsorted(samples, stamps, right=source in MEASURED)
    first = torch.searchsorted(samples, stamps - MEMORY + _SLACK)
    columns = []
    for name in names:
        squares = _squares(log, name)
        # A change lies between two samples, and both must be in the window.
        last = (stop - (len(samples) - len(squares))).clamp_min(0)
        begin, sums = first.minimum(last), torch.cat([squares.new_zeros(1), squares.cumsum(0)])
        mean = (sums[last] - sums[begin]).clamp_min(0) / (last - begin).clamp_min(1)
        columns.append((mean + FLOORS[name] ** 2).sqrt())
    return torch.stack(columns, 1)


def _squares(log: HasContext, name: str) -> Tensor:
    readings = (log.gyro if name in ("turn_rate", "gyro_vibration") else log.accel).double()
    if name == "acceleration":
        return (readings.norm(dim=1) - log.gravity).square()
    return (readings if name == "turn_rate" else readings.diff(dim=0)).square().sum(1)

"""The recent data that the online filter holds."""

import math
from collections import deque
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisecov.errors import DataError
from noisecov.heads.features import EARLIER_STEPS
from noisecov.kernels.products import Array
from noisecov.sensors import MEASURED, SENSORS, SUPERVISORS


def as_row(name: str, value: Any, size: int | None = None) -> Array:
    try:
        row = np.array(value.double().numpy(force=True) if isinstance(value, Tensor) else value, float, ndmin=1)
    except (TypeError, ValueError):
        row = np.array([np.nan])
    if row.shape != (size or row.size,) or not np.isfinite(row).all():
        raise DataError(f"{name} must be {size or 'a row of'} finite numbers, not {value!r}")
    return row


class Table(NamedTuple):
    stamps: Array
    values: Array
    context: Array
    earlier: Array  # the values of the last few rows that were dropped


class Buffer:
    """One stream's rows in order of time: so many stamps, so many values, and then any context."""

    def __init__(self, name: str, stamps: int, values: int) -> None:
        self.name, self.last_stamp, self.first_context = name, stamps - 1, stamps + values
        self.rows, self.latest = deque[Array](), -math.inf
        self.earlier = deque[Array](maxlen=EARLIER_STEPS)
        self.columns: int | None = None

    def push(self, stamps: list[float], values: Array, context: Any) -> None:
        extra = as_row(f"the {self.name} context", () if context is None else context)
        if stamps[0] < self.latest or stamps[-1] <= max([self.latest, *stamps[:-1]]):
            raise DataError(f"the {self.name} stamps do not increase at {stamps[-1]:.6f} s")
        if self.columns not in (None, len(extra)):
            raise DataError(f"the {self.name} context had {self.columns} columns, and now has {len(extra)}")
        self.rows.append(np.concatenate([stamps, values, extra]))
        self.latest, self.columns = stamps[-1], len(extra)

    def drop(self, until: float) -> None:
        while self.rows and self.rows[0][self.last_stamp] <= until:
            self.earlier.append(self.rows.popleft()[self.last_stamp + 1 : self.first_context])

    def table(self, until: float = math.inf) -> Table:
        rows = list(takewhile(lambda row: row[self.last_stamp] <= until, self.rows))
        block = np.array(rows).reshape(len(rows), self.first_context + (self.columns or 0))
        stamps, values, context = map(np.ascontiguousarray, np.hsplit(block, [self.last_stamp + 1, self.first_context]))
        return Table(stamps, values, context, np.array(self.earlier).reshape(-1, values.shape[1]))

    def stamps(self) -> Array:
        return self.table().stamps


class Window:
    """The buffers as a noise model reads a Log."""

    def __init__(self, imu: Table, fixes: Table, steps: Table, gravity: float) -> None:
        self.imu, self.fixes, self.steps, self.gravity = imu, fixes, steps, gravity
        self.imu_times, self.position_times = torch.from_numpy(imu.stamps[:, 0]), torch.from_numpy(fixes.stamps[:, 0])
        self.odometry_times = torch.from_numpy(steps.stamps)
        self.gyro, self.accel = torch.from_numpy(imu.values).split(3, dim=1)
        self._tables = {name: imu for name in SENSORS if name not in SUPERVISORS}
        self._tables |= zip(MEASURED, (fixes, steps), strict=True)
        self.context = {name: torch.from_numpy(t.context) for name, t in self._tables.items() if t.context.size}

    def count(self, source: str) -> int:
        return len(self._tables[source].stamps) if source in self._tables else 0

    def matrices(self, name: str) -> Tensor:
        table = self._tables[name]
        return torch.from_numpy(np.concatenate([table.earlier, table.values]).reshape(-1, 3, 4))

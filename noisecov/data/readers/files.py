"""A log from one file for each stream."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from noisecov.data.poses import from_xyz_quat_xyzw
from noisecov.data.recording import Array, Fixes, GroundTruth, Imu, Loops, Odometry, Recording


def _rows(path: str) -> tuple[np.ndarray, Array]:
    rows = [line.replace(",", " ").split() for line in Path(path).read_text().splitlines() if line[:1].isdigit()]
    rows = [row for row in rows if len(row) == len(rows[0])]
    scale = 1 if float(rows[0][0]) > 1e15 else 10**9
    return np.array([int(Decimal(row[0]) * scale) for row in rows]), np.array(rows, float)[:, 1:]


def read_files(
    *,
    imu: str,
    position: str | None = None,
    odometry: str | None = None,
    loops: str | None = None,
    groundtruth: str | None = None,
    odometry_extrinsic: Sequence[float] | None = None,
    lever_arm: Sequence[float] | None = None,
) -> Recording:
    """Read the plain layout, EuRoC's CSVs and TUM trajectories."""
    stamps, values = _rows(imu)
    origin = int(stamps[0])
    samples = Imu((stamps - origin) / 1e9, values[:, :3], values[:, 3:6])
    fixes = track = closures = truth = None
    if position:
        stamps, values = _rows(position)
        fixes = Fixes((stamps - origin) / 1e9, values[:, :3], np.array(lever_arm or (0, 0, 0), float))
    if odometry:
        stamps, values = _rows(odometry)
        extrinsic = from_xyz_quat_xyzw(np.array(odometry_extrinsic or (0, 0, 0, 0, 0, 0, 1), float))
        track = Odometry((stamps - origin) / 1e9, from_xyz_quat_xyzw(values), extrinsic)
    if loops:
        stamps, values = _rows(loops)
        times = np.column_stack([(stamps - origin) / 1e9, values[:, 0] - origin / 1e9])
        closures = Loops(times, from_xyz_quat_xyzw(values[:, 1:]))
    if groundtruth:
        stamps, values = _rows(groundtruth)
        times = (stamps - origin) / 1e9
        if values.shape[1] == 16:
            poses = from_xyz_quat_xyzw(values[:, [0, 1, 2, 4, 5, 6, 3]])
            truth = GroundTruth(times, poses, values[:, 7:10], values[:, 10:])
        else:
            truth = GroundTruth(times, from_xyz_quat_xyzw(values))
    return Recording(samples, fixes, track, closures, truth, time_origin_ns=origin)

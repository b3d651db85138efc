"""Merging the sensors' stamps into epochs, and the steps that the filter takes at each."""

from dataclasses import dataclass

import numpy as np

from noisecov.errors import DataError
from noisecov.kernels.arrays import Indices
from noisecov.kernels.products import Array
from noisecov.kernels.records import Program

LONGEST_STRIDE = 0.3  # s between epochs; biases enter a stride to first order, so it must be short
SAME_TIME = 1e-5  # s; a keyframe this close to another epoch is taken at that epoch


def arrange(epochs_of_kind: list[Indices]) -> Program:
    """The program with a step of each kind at each of its epochs. The kinds are in the order of `kernels.records`.

    A prediction's index is its epoch; any other step's is its place among its kind.
    """
    kinds = np.repeat(np.arange(len(epochs_of_kind)), [len(epochs) for epochs in epochs_of_kind])
    indices = np.concatenate([epochs_of_kind[0], *(np.arange(len(epochs)) for epochs in epochs_of_kind[1:])])
    order = np.argsort(np.concatenate(epochs_of_kind), kind="stable")
    return Program(kinds[order].astype(np.int64), indices[order].astype(np.int64))


@dataclass(frozen=True)
class Schedule:
    """Epoch e is reached over the IMU's intervals first[e] to last[e] - 1.

    `pairs` has the two keyframes of each loop closure, and then each ground-truth pose's one keyframe twice.
    """

    times: Array
    first: Indices
    last: Indices
    program: Program
    keyframes: Indices
    pairs: Indices


def make_schedule(start: float, imu: Array, fixes: Array, odometry: Array, loops: Array, truth: Array) -> Schedule:
    """From the stamps of each stream; `odometry` and `loops` have two a row."""
    events = np.unique(np.concatenate([[start, imu[-1]], fixes, odometry.ravel()]))
    ends = _snap(np.concatenate([loops, np.column_stack([truth, truth])]), events)
    if len(same := np.flatnonzero(ends[: len(loops), 0] == ends[: len(loops), 1])):
        raise DataError(f"loop closure {same[0]} begins and ends at the same time, {loops[same[0], 0]:.6f} s")
    keyframes, pairs = np.unique(ends, return_inverse=True)
    steps = fixes, odometry[:, 1], odometry[:, 0], keyframes
    return plan((start, imu[-1]), imu, steps, pairs.reshape(-1, 2).astype(np.int64))


def plan(span: tuple[float, float], imu: Array, steps: tuple[Array, ...], pairs: Indices) -> Schedule:
    """`steps` has the stamps of the fixes, of the odometry's ends, of its beginnings and of the keyframes."""
    times = _with_strides(np.unique(np.concatenate([span, *steps])))
    every, at = np.arange(len(times)), [np.searchsorted(times, stamps) for stamps in steps]
    first = np.searchsorted(imu, np.concatenate([times[:1], times[:-1]]), side="right") - 1
    last = np.searchsorted(imu, times)
    return Schedule(times, first, last, arrange([every[1:], *at, every]), at[-1], pairs)


def _snap(stamps: Array, events: Array) -> Array:
    """Each stamp, or the first of the run of nearly equal stamps that it is in, or the event nearly equal to that."""
    distinct = np.unique(stamps)
    leaders = distinct[np.diff(distinct, prepend=-np.inf) > SAME_TIME]
    nearby = events[np.minimum(np.searchsorted(events, leaders - SAME_TIME), len(events) - 1)]
    snapped = np.where(np.abs(nearby - leaders) <= SAME_TIME, nearby, leaders)
    return snapped[np.searchsorted(leaders, stamps, side="right") - 1]


def _with_strides(events: Array) -> Array:
    """Adds an epoch wherever the longest stride has passed since the last one."""
    gaps = np.flatnonzero(np.diff(events) > LONGEST_STRIDE)
    return np.union1d(events, np.concatenate([events[:1], *(strides(*events[k : k + 2]) for k in gaps)]))


def strides(since: float, until: float) -> Array:
    """The epochs strictly between two events."""
    times = since + LONGEST_STRIDE * np.arange(1, int((until - since) / LONGEST_STRIDE) + 1)
    return times[times < until]

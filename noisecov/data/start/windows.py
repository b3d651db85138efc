"""Smooth ever longer windows of a log, each from the answer to the last."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noisecov.data.recording import Array, Fixes, GroundTruth, Recording
from noisecov.data.start import guesses
from noisecov.data.start.factors import odometry_steps
from noisecov.data.start.inertial import Inertial, resample
from noisecov.data.start.smoother import BiasPrior, Smoother
from noisecov.data.start.streams import cut
from noisecov.data.start.track import HEADING, Track

_FIRST_SECONDS = 8.0
_FIRST_FIXES = 6
_KNOTS = 120
_CLOSEST_KNOTS = 0.2  # seconds
_MOST_FIXES, _MOST_POSES = 800, 240
_BIAS_STD = np.repeat([0.03, 0.2], 3)  # rad/s, m/s^2: consumer MEMS


def smooth(recording: Recording, begin: float, ready: float, end: float, *, bias: bool) -> Iterator[Smoother]:
    """Fits of windows from `begin`, the last one to `end`. The first reaches some way past `ready`."""
    length, last = _FIRST_SECONDS, None
    if recording.position and not recording.groundtruth:
        length = max(length, recording.position.times[:_FIRST_FIXES][-1] - ready)
    prior = _bias_prior(cut(recording, begin, ready + length))
    while True:
        stop = end if ready + 1.3 * length > end else ready + length
        last = _prepare(_thinned(cut(recording, begin, stop)), begin, prior, last, bias=bias)
        last.fit()
        yield last
        if stop == end:
            return
        length *= 4 if recording.odometry or recording.groundtruth else 2


def _bias_prior(window: Recording) -> BiasPrior:
    truth = window.groundtruth
    return BiasPrior(truth.biases[0] if truth and truth.biases is not None else np.zeros(6), _BIAS_STD)


def _first_bias(window: Recording, prior: BiasPrior) -> tuple[Array, BiasPrior]:
    """Biases to start from, and the prior as narrowed by a rest."""
    for stream in (guesses.truth_as_odometry(window), window.odometry):
        if stream and (found := guesses.gyro_bias(window.imu, stream)) is not None:
            return np.r_[found, prior.mean[3:]], prior
    imu = window.imu
    still = imu.times < guesses.still_until(imu)
    if not still.any() or imu.times[still][-1] < imu.times[0] + 1.5:
        return prior.mean, prior
    rate = imu.gyro[still].mean(axis=0)
    mean = np.r_[rate, prior.mean[3:]]
    # A slow, steady turn looks like a rest, so zero stays within one standard deviation.
    return mean, BiasPrior(mean, np.r_[np.abs(rate) + 2e-3, prior.std[3:]])


def _prepare(window: Recording, begin: float, prior: BiasPrior, last: Smoother | None, *, bias: bool) -> Smoother:
    if last:
        biases, prior = last.track.biases.mean(axis=0), last.bias or prior
    else:
        biases, prior = _first_bias(window, prior) if bias else (prior.mean, prior)
    noise, weights = dict(last.noise) if last else {}, {}
    if window.position:
        scatter, weights["position"] = guesses.fix_scatter(window.position)
        noise.setdefault("position", np.full(3, scatter))

    inertial, times = Inertial(window.imu, biases), _knots(window, begin)
    known_times, known = _known_attitudes(window, inertial, last, weights.get("position"))
    positions, velocities = np.zeros((2, len(times), 3))
    if window.position:
        positions = resample(window.position.times, window.position.positions, times)
    rotations = inertial.carry(known_times, known, times)
    track = Track(inertial, window.gravity, times, positions, rotations, velocities, np.tile(biases, (len(times), 1)))
    return Smoother(window, track, prior if bias else None, noise, weights)


def _known_attitudes(
    window: Recording, inertial: Inertial, last: Smoother | None, weights: Array | None
) -> tuple[Array, Array]:
    if window.groundtruth:
        return window.groundtruth.times, window.groundtruth.poses[:, :3, :3]
    if last and last.covariance[HEADING, HEADING] < 0.2**2:
        return last.track.times, last.track.rotations
    times, known = (last.track.times, last.track.rotations) if last else (inertial.times[:1], np.eye(3)[None])
    return times, guesses.world_turn(window, inertial, inertial.carry(times, known, inertial.times), weights) @ known


def _knots(window: Recording, begin: float) -> Array:
    """From `begin` to the last measurement, on the stamps of one stream where it has any."""
    streams = [each for each in (window.odometry, window.groundtruth, window.position) if each]
    end = max([begin + _CLOSEST_KNOTS, *(stream.times[-1] for stream in streams)])
    spacing = max(_CLOSEST_KNOTS, (end - begin) / _KNOTS)
    stamps = np.append(streams[0].times if streams else [], end)
    knots = [begin]
    while (row := np.searchsorted(stamps, knots[-1] + 0.9 * spacing)) < len(stamps):
        knots.append(stamps[row])
    times = np.array(knots)
    parts = np.maximum(np.diff(times) // max(spacing, 0.5), 1).astype(int)
    if window.odometry:
        parts[odometry_steps(window.odometry, times)[0]] = 1
    filled = (np.linspace(times[k], times[k + 1], count, endpoint=False) for k, count in enumerate(parts))
    return np.concatenate([*filled, times[-1:]])


def _thinned(window: Recording) -> Recording:
    fixes, truth = window.position, window.groundtruth
    if fixes:
        stride = -(-len(fixes.times) // _MOST_FIXES)
        fixes = Fixes(fixes.times[::stride], fixes.positions[::stride], fixes.lever_arm)
    if truth:
        spacing = max(_CLOSEST_KNOTS / 2, (truth.times[-1] - truth.times[0]) / _MOST_POSES)
        rows = np.searchsorted(truth.times, guesses.spaced(truth.times, spacing))
        truth = GroundTruth(truth.times[rows], truth.poses[rows])
    return replace(window, position=fixes, groundtruth=truth)

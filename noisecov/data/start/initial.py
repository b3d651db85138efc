"""The filter's first state, from ground truth."""

import numpy as np

from noisecov.data.recording import Recording, Start
from noisecov.errors import DataError


def align(recording: Recording) -> Recording:
    return recording


def find_start(recording: Recording, begin: float, *, bias: bool) -> Start:
    truth = recording.groundtruth
    if truth is None or len(truth.times) < 5:
        raise DataError("Starting the filter needs ground truth: set data.groundtruth.")
    if truth.velocities is None:
        velocity = np.polyfit(truth.times[:5] - truth.times[0], truth.poses[:5, :3, 3], 3)[-2]
    else:
        velocity = truth.velocities[0]
    biases = np.zeros(6) if truth.biases is None else truth.biases[0]
    bias_std = [0.02, 0.2] if truth.biases is None else [1e-3, 0.05]
    std = np.repeat([1e-3, 1e-3, 1e-2, *bias_std], 3)
    return Start(max(float(truth.times[0]), begin), truth.poses[0], velocity, biases, np.diag(std**2))

"""Step by step, the filter gives what it gives on the whole log."""

import pickle
from dataclasses import replace

import numpy as np
import pypose as pp
import pytest
import torch

from noisecov.errors import ConfigError, DataError
from noisecov.filter.inekf import InEKF
from noisecov.filter.online import Online
from noisecov.heads.context import context
from noisecov.heads.features import defaults
from noisecov.heads.mlp import ContextMLP
from noisecov.heads.model import NoiseModel
from tests.filter.scenes import make_log, noise_model, tensor

MEASURED = ("position", "odometry")
STEP = pp.identity_SE3()


def start(layer, log, **settings):
    return Online(layer, log.start, lever_arm=log.lever_arm, odometry_extrinsic=log.odometry_extrinsic, **settings)


def arrivals(log, lags=(0.0, 0.0)):
    """Each push's time of arrival, method and arguments, in order."""

    def rows(source, *columns):
        extra = log.context.get(source, [None] * log.count(source))
        return zip(*columns, extra, strict=True) if log.count(source) else []

    found = [(row[0], "imu", row) for row in rows("gyro", log.stamps("imu"), log.gyro, log.accel)]
    found += [(row[0] + lags[0], "position", row) for row in rows("position", log.stamps("position"), log.positions)]
    found += [(row[1] + lags[1], "odometry", row) for row in rows("odometry", *log.stamps("odometry").T, log.odometry)]
    return sorted(found, key=lambda push: push[0])


def assert_same(state, estimate, epoch):
    size = estimate.covariances.shape[1]
    found = state.pose.matrix()[:3], state.velocity, state.bias, state.covariance[:size, :size]
    expected = estimate.matrices, estimate.velocities, estimate.biases, estimate.covariances
    assert state.time == estimate.times[epoch]
    torch.testing.assert_close(found, [each[epoch] for each in expected], rtol=1e-9, atol=1e-11)


def assert_same_throughout(layer, log, lags=(0.0, 0.0), delay=0.5):
    """Reads every epoch as soon as all that bears on it has arrived."""
    online, estimate = start(layer, log, delay=delay), layer(log)
    epochs = list(enumerate(estimate.times.tolist()))
    for time, method, row in arrivals(log, lags):
        getattr(online, method)(*row)
        while method == "imu" and epochs[0][1] < time - max(0, *lags):
            epoch, stamp = epochs.pop(0)
            assert_same(online.state(stamp), estimate, epoch)
    assert_same(online.state(), estimate, -1)
    assert len(epochs) < len(estimate.times) / 2


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("sensors", [MEASURED, ["position"], ["odometry"], []], ids="+".join)
def test_constant_heads(sensors, bias):
    assert_same_throughout(InEKF(noise_model("cholesky", student=True), bias=bias), make_log(sensors, seconds=2.0))


@pytest.mark.parametrize("lags", [(0.3, 0.0), (0.0, 0.2), (-0.4, 0.1)])
def test_measurements_that_come_late_or_early(lags):
    assert_same_throughout(InEKF(noise_model(), bias=True), make_log(MEASURED, seconds=2.5), lags)


def test_an_outage_and_odometry_slower_than_the_delay():
    log = make_log(MEASURED, seconds=5.0)
    times = tensor([[0.01, 0.2], [0.2, 1.9], [1.9, 2.0], [4.1, 4.3]])
    kept = {"position_times": log.position_times[[0, -1]], "positions": log.positions[[0, -1]]}
    log = replace(log, odometry_times=times, odometry=log.odometry[:4], **kept)
    assert_same_throughout(InEKF(noise_model(), bias=True), log)


def test_context_networks():
    torch.manual_seed(0)
    log, heads = make_log(MEASURED, seconds=3.0), dict(noise_model().heads)
    columns = {name: torch.rand(log.count(name), 2, dtype=torch.float64) for name in ("gyro", *MEASURED)}
    log = replace(log, context=columns | {"accel": columns["gyro"]})
    for name in log.context:
        heads[name] = ContextMLP(heads[name], context(log, name, defaults(name)))
        torch.nn.init.normal_(heads[name].last.weight, std=0.1)
    noise = NoiseModel(heads, features={name: defaults(name) for name in log.context})
    assert all(noise(log)[name].std(0).max() > 0 for name in log.context)
    assert_same_throughout(InEKF(noise, bias=True), log, (0.1, 0.05))


def test_memory_is_flat_and_a_pickled_filter_carries_on():
    log, layer, sizes = make_log(MEASURED, seconds=20.0, rate=20), InEKF(noise_model()), []
    online = start(layer, log, delay=0.2)
    for count, (_, method, row) in enumerate(arrivals(log)):
        getattr(online, method)(*row)
        if count % 50 == 49:
            sizes.append(len(saved := pickle.dumps(online)))
            online = pickle.loads(saved)
    assert max(sizes) < 1.25 * min(sizes)
    assert_same(online.state(), layer(log), -1)


def test_the_start_is_the_state_until_the_imu_passes_it():
    log = make_log([])
    online = start(InEKF(noise_model(), bias=True), log)
    for _ in range(2):
        state = online.state()
        assert state.time == log.start.time
        torch.testing.assert_close((state.bias, state.covariance), (log.start.bias, log.start.covariance))
        online.imu(-1.0 + _ / 2, [0, 0, 0], np.zeros(3))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("imu", (2.0, [0, 0, 0], [0, 0, 0]), "IMU stamps do not increase"),
        ("imu", (2.1, [0, 0], [0, 0, 0]), "gyro must be 3 finite numbers"),
        ("imu", (2.1, [0, 0, 0], "fast"), "accel must be 3 finite numbers"),
        ("imu", (np.nan, [0, 0, 0], [0, 0, 0]), "time must be a plain, finite number"),
        ("imu", (2.1, [0, 0, 0], [0, 0, 0], [1.0]), "had 0 columns, and now has 1"),
        ("position", (1.99, [0, np.inf, 0]), "position must be 3 finite numbers"),
        ("position", (0.5, [0, 0, 0]), "1.500000 s behind the IMU: raise delay"),
        ("position", (1.5, [0, 0, 0]), "position stamps do not increase"),
        ("odometry", (0.5, 2.0, STEP), "beginning of an odometry step"),
        ("odometry", (1.5, 2.0, STEP), "odometry stamps do not increase"),
        ("odometry", (2.0, 2.0, STEP), "odometry stamps do not increase"),
        ("odometry", (2.0, 2.1, torch.eye(4)), "must be a pypose.SE3"),
        ("state", (2.5,), "ahead of the IMU"),
        ("state", (0.5,), "behind the IMU"),
    ],
)
def test_a_refused_call_changes_nothing(method, arguments, message):
    log, layer = make_log(MEASURED, seconds=2.0), InEKF(noise_model())
    online = start(layer, log)
    for _, name, row in arrivals(log):
        getattr(online, name)(*row)
    with pytest.raises(DataError, match=message):
        getattr(online, method)(*arguments)
    assert_same(online.state(), layer(log), -1)


def test_a_wrong_beginning_is_refused():
    log = make_log([])
    with pytest.raises(ConfigError, match="has a noise model"):
        Online(InEKF(), log.start)
    online = Online(InEKF(noise_model()), log.start)
    with pytest.raises(DataError, match="begin at or before the start"):
        online.imu(0.5, [0, 0, 0], [0, 0, 0])
    with pytest.raises(DataError, match="before the start"):
        online.position(0.0, [0, 0, 0])

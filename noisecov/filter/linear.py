"""A linear-Gaussian model on the same Kalman core, heads and gradients as the invariant filter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from noisecov.errors import ConfigError, DataError
from noisecov.filter import function, reference
from noisecov.filter.checks import check_tensor, covariance_series
from noisecov.filter.engine import Inputs, Model, Sizes
from noisecov.filter.estimate import Filtered, likelihood_constant
from noisecov.filter.inekf import MODES
from noisecov.filter.marginal import Supervisor
from noisecov.filter.schedule import arrange
from noisecov.filter.solvers import LARGEST_MATRIX
from noisecov.kernels import linear
from noisecov.kernels.arrays import Indices
from noisecov.kernels.blas import Array
from noisecov.kernels.predict import allocate_prediction
from noisecov.kernels.update import allocate_update
from noisecov.values import choice


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """T steps of x[k+1] = F[k] x[k] + process noise and y[k] = H[k] x[k] + measurement noise, from N(mean, covariance).

    F and H are one matrix or one for every step (T - 1 and T of them); a missing entry of y is NaN. Supervisory
    measurement i is `values[i] = maps[i] [x[a]; x[b]] + noise`, for the two steps (a, b) = `pairs[i]`.
    """

    y: Tensor
    F: Tensor
    H: Tensor
    mean: Tensor
    covariance: Tensor
    pairs: Tensor | None = None
    maps: Tensor | None = None
    values: Tensor | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(given, Tensor) for given in (self.y, self.F, self.H, self.mean)):
            raise DataError("y, F, H and mean must be tensors")
        if self.y.ndim != 2 or not self.y.numel() or not self.mean.numel():
            raise DataError(f"y must have shape (steps, measurements), not {tuple(self.y.shape)}, and mean a state")
        (T, m), n = self.y.shape, self.mean.numel()
        check_tensor("y", torch.where(self.y.isnan(), 0, self.y), (T, m))
        check_tensor("F", self.F, (T - 1, n, n) if self.F.ndim == 3 else (n, n))
        check_tensor("H", self.H, (T, m, n) if self.H.ndim == 3 else (m, n))
        check_tensor("mean", self.mean, (n,))
        check_tensor("covariance", self.covariance, (n, n))
        if self.pairs is None and self.maps is None and self.values is None:
            return
        if self.pairs is None or self.maps is None or self.values is None or self.values.ndim != 2:
            raise DataError("supervision needs pairs, maps, and values of shape (count, size)")
        check_tensor("values", self.values, tuple(self.values.shape))
        check_tensor("maps", self.maps, (*self.values.shape, 2 * n))
        shaped = self.pairs.shape == (len(self.values), 2) and not self.pairs.is_floating_point()
        if not shaped or ((self.pairs < 0) | (self.pairs >= T)).any():
            raise DataError(f"pairs must be {len(self.values)} rows of two whole numbers from 0 to {T - 1}")
        if len(self.pairs.unique()) * n > LARGEST_MATRIX:
            raise DataError(f"pairs may name at most {LARGEST_MATRIX // n} different steps")


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearEstimate(Filtered):
    """The state after each step's measurement. The one sensor is "measurement"; a missing entry's residual is zero."""

    means: Tensor


class LinearGaussian(nn.Module):
    """Filters a Series. The covariances are keyed "process", "measurement" and, with supervision, "supervisory".

    They come from `heads`, which maps those names to modules, or with each call. `gradient` is as for InEKF.
    """

    def __init__(self, heads: Mapping[str, nn.Module] | None = None, *, gradient: str = "auto") -> None:
        super().__init__()
        self.heads, self.gradient = nn.ModuleDict(heads), choice("gradient", gradient, MODES)

    def forward(self, series: Series, covariances: Mapping[str, Tensor] | None = None) -> LinearEstimate:
        noise = {name: head(None) for name, head in self.heads.items()} if covariances is None else covariances
        if unknown := sorted(set(noise) - {"process", "measurement", "supervisory"}):
            raise ConfigError(f"{unknown[0]!r} is no noise source; the names are process, measurement, supervisory")
        return self._filter(series, noise)

    @torch.compiler.disable
    def _filter(self, series: Series, noise: Mapping[str, Tensor]) -> LinearEstimate:
        inputs, job = _inputs(series, noise), None
        ends = np.zeros((0, 2), np.int64) if series.pairs is None else series.pairs.cpu().numpy()
        keyframes, pairs = np.unique(ends, return_inverse=True)
        if self.gradient == "autograd":
            out = reference.run_linear(inputs, keyframes)
        else:
            job = function.Job(_LinearModel(series, keyframes), inputs, forward=self.gradient == "forward")
            (out,) = function.run([job])
        supervisory_loss, supervisor = out.loss.new_zeros(()), None
        if len(keyframes) and series.values is not None and series.maps is not None:
            psi = covariance_series(noise, "supervisory", series.values.shape[1], len(ends))
            mean = out.means[torch.from_numpy(keyframes).long()] + out.shift
            layout = pairs.reshape(-1, 2).astype(np.int64), np.arange(len(ends)) % len(psi), psi, mean, out.joint
            supervisor = None if job is None else Supervisor(*layout)
            supervisory_loss, _ = (supervisor or reference.Supervisor(*layout))(
                series.values.double(), series.maps.double()
            )
        return LinearEstimate(
            odometry_loss=out.loss + likelihood_constant(int(series.y.isfinite().sum()), 1, inputs.dof[0]),
            supervisory_loss=supervisory_loss,
            means=out.means,
            covariances=out.covariances,
            residuals={"measurement": out.residuals[0]},
            innovation_covariances={"measurement": out.innovation_covariances[0]},
            _job=job,
            _supervisor=supervisor,
        )


def _inputs(series: Series, noise: Mapping[str, Tensor]) -> Inputs[Tensor]:
    (T, m), n, mean = series.y.shape, len(series.mean), series.mean.double()
    covariances = covariance_series(noise, "process", n, T - 1), covariance_series(noise, "measurement", m, T)
    return Inputs(
        mean=mean,
        covariance=covariance_series({"initial": series.covariance}, "initial", n, 1)[0],
        dof=mean.new_zeros(1),
        covariances=tuple(covariance.to(mean.device) for covariance in covariances),
        data=(series.F.double().reshape(-1, n, n), series.H.double().reshape(-1, m, n), series.y.double()),
    )


class _LinearModel(Model):
    kernels = linear

    def __init__(self, series: Series, keyframes: Indices) -> None:
        (T, m), n = series.y.shape, len(series.mean)
        every = np.arange(T)
        self.program = arrange([every[1:], every, every[:0], every[:0], keyframes, every])
        self.sizes = Sizes(n, n, n, n, epochs=T, keyframes=len(keyframes), sensors=((T, m),))

    def record(self, data: tuple[Array, ...]) -> linear.Linear:
        n, N, ((_, m),) = self.sizes.state, self.sizes.augmented, self.sizes.sensors
        F, H, y = data
        return linear.Linear(
            F, H, y, allocate_prediction(n, n, N), *allocate_update(m, n, N), np.zeros((m, m)), np.zeros(n)
        )

    def describe(self, kind: int, index: int) -> str:
        return f"measurement step {index}"

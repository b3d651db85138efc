"""What the filters demand of the tensors that they are given."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from noisecov.errors import ConfigError, DataError, NumericalError
from noisecov.filter.memo import is_variable
from noisecov.lie import is_se3, made_of_raw_numbers


def check_number(name: str, value: Any) -> None:
    """A tensor will not do, since it would get no gradient."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a plain, finite number, not {value!r}")


def check_tensor(name: str, value: Any, shape: tuple[int, ...], *, constant: bool = False) -> None:
    if not isinstance(value, Tensor) or not value.is_floating_point():
        raise DataError(f"{name} must be a floating-point tensor, not {getattr(value, 'dtype', type(value).__name__)}")
    if tuple(value.shape) != shape:
        raise DataError(f"{name} must have shape {shape}, not {tuple(value.shape)}")
    if constant and is_variable(value.as_subclass(Tensor)):
        raise ConfigError(f"the filter has no gradient for {name}: detach it")
    finite = torch.isfinite(value.as_subclass(Tensor))
    if not finite.all():
        raise DataError(f"{name} is not finite in row {int((~finite).nonzero()[0, 0])}")


def check_poses(name: str, value: Any, shape: tuple[int, ...], *, constant: bool = False) -> None:
    if not is_se3(value):
        raise DataError(f"{name} must be a pypose.SE3; noisecov.to_pypose makes one from matrices")
    check_tensor(name, value, (*shape, 7), constant=constant)
    if ((value.tensor().detach()[..., 3:].norm(dim=-1) - 1).abs() > 1e-2).any():
        raise DataError(f"{name} has a quaternion that is not of unit length")
    if made_of_raw_numbers(value):
        raise ConfigError(
            f"{name} was put together from a translation and a quaternion, through which PyPose's gradients are wrong: "
            "make it with pypose.se3(twist).Exp(), or from matrices with noisecov.to_pypose"
        )


def check_stamps(name: str, value: Any, row: tuple[int, ...], span: tuple[float, float], ordered: bool = True) -> None:
    """Ordered stamps increase; with two a row, one row may begin where the last one ended."""
    check_tensor(name, value, (*getattr(value, "shape", ())[:1], *row), constant=True)
    stamps = value.cpu().double().numpy()
    if len(outside := np.argwhere((stamps < span[0]) | (stamps > span[1]))):
        raise DataError(f"{name}, row {outside[0, 0]}: outside the filter's run, {span[0]:.6f} to {span[1]:.6f} s")
    if row:
        wrong = np.r_[False, stamps[1:, 0] < stamps[:-1, 1]] | (stamps[:, 1] <= stamps[:, 0])
    else:
        wrong = np.r_[False, np.diff(stamps) <= 0]
    if ordered and wrong.any():
        raise DataError(f"{name}, row {wrong.argmax()}: the stamps do not increase")


def covariance_series(given: Mapping[str, Tensor], name: str, size: int, count: int) -> Tensor:
    """A source's covariances in float64, of shape (1 or count, size, size). Only their symmetric part is ever read."""
    value = given.get(name)
    if not isinstance(value, Tensor):
        raise ConfigError(f"the filter needs a covariance tensor for {name!r}; it was given {sorted(given) or 'none'}")
    if value.shape not in ((size, size), (1, size, size), (count, size, size)):
        shapes = f"({size}, {size}) or ({count}, {size}, {size})"
        raise ConfigError(f"the {name} covariance must have shape {shapes}, not {tuple(value.shape)}")
    if not value.is_floating_point():
        raise ConfigError(f"the {name} covariance must be a floating-point tensor, not {value.dtype}")
    series = value.double().reshape(-1, size, size)
    _check_semidefinite(name, series.detach().cpu().numpy(), max(torch.finfo(value.dtype).eps * 8, 1e-12))
    return series


def _check_semidefinite(name: str, series: np.ndarray, rounding: float) -> None:
    if not np.isfinite(series).all():
        raise NumericalError(f"the {name} covariance is not finite at step {np.argwhere(~np.isfinite(series))[0, 0]}")
    if len(series) == 1 and not lapack.dpotrf(series[0] + series[0].T)[1]:
        return  # the usual case, for which SciPy's bare LAPACK is the quickest
    slack = rounding * np.abs(series).max(axis=(1, 2), keepdims=True) + 1e-300
    padded = series + series.swapaxes(1, 2) + slack * np.eye(series.shape[1])
    try:
        np.linalg.cholesky(padded)
    except np.linalg.LinAlgError:
        step = np.linalg.eigvalsh(padded)[:, 0].argmin()
        raise NumericalError(f"the {name} covariance is not positive semi-definite at step {step}") from None

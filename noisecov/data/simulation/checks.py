"""Checks of a simulator's settings. Each returns the value in a plain form or raises a ConfigError that names it."""

from numbers import Integral
from typing import Any

import numpy as np

from noisecov.data.recording import Array
from noisecov.errors import ConfigError


def numbers(name: str, value: Any, sizes: tuple[int, ...], low: float = -np.inf, high: float = np.inf) -> Array:
    """As many finite numbers as one of `sizes`, repeated evenly up to the largest: (m, rad) becomes six values."""
    try:
        values = np.atleast_1d(np.asarray(value))
    except ValueError:
        values = np.zeros(0)
    usable = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) in sizes
    if not (usable and np.all(np.isfinite(values) & (values >= low) & (values <= high))):
        count = "a number" if sizes == (1,) else f"{' or '.join(map(str, sizes))} numbers"
        bounds = f" from {low:g} to {high:g}" if high < np.inf else f" of at least {low:g}" if low > -np.inf else ""
        raise ConfigError(f"{name} must be {count}{bounds}, not {value!r}")
    return np.repeat(values.astype(float), max(sizes) // len(values))


def number(name: str, value: Any, low: float = 0.0, high: float = np.inf) -> float:
    return float(numbers(name, value, (1,), low, high)[0])


def whole(name: str, value: Any, low: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ConfigError(f"{name} must be a whole number of at least {low}, not {value!r}")
    return int(value)


def with_quaternion(name: str, value: Any, size: int) -> Array:
    """`size` numbers that end in a unit quaternion."""
    values = numbers(name, value, (size,))
    if abs(np.linalg.norm(values[-4:]) - 1) > 0.01:
        raise ConfigError(f"{name} must end in a unit quaternion, qx qy qz qw, not {value!r}")
    return values

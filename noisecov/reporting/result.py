"""Reading result.json, of this format or an earlier one. docs/results.md describes it."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from noisecov.errors import ConfigError, DataError
from noisecov.heads.constant import as_covariance
from noisecov.sensors import SENSORS
from noisecov.storage import check_format
from noisecov.values import choice, number, numbers

FORMAT = 1
NAME = "result.json"


def load_result(path: str | PathLike[str]) -> dict[str, Any]:
    """The result in a run's folder, or in this file."""
    file = Path(path) / NAME if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(file.read_bytes())
    except OSError as error:
        raise DataError.at(file, None, str(error.strerror)) from None
    except json.JSONDecodeError as error:
        raise DataError.at(file, error.lineno, f"it is not JSON: {error.msg}") from None
    except (UnicodeDecodeError, RecursionError):
        raise DataError.at(file, None, "it is not JSON") from None
    check_format(file, content, "result", FORMAT)
    return content


def read_noise(path: Path) -> dict[str, Any]:
    """A result's covariances, and its degrees of freedom under `<name>_dof`. An edited `std` overrules `covariance`."""
    noise, found = load_result(path).get("noise"), {}
    if not isinstance(noise, dict) or not all(isinstance(entry, dict) for entry in noise.values()):
        raise DataError.at(path, None, 'it has no "noise" entry for each source')
    try:
        for name, entry in noise.items():
            size = SENSORS[choice("a noise source", name, SENSORS)].size
            std = numbers(f"noise.{name}.std", entry.get("std"), (1, size), 0.0, 1e12)
            found[name] = _correlations(name, entry.get("covariance"), size) * std * std[:, None]
            if entry.get("dof") is not None:
                found[f"{name}_dof"] = min(max(number(f"noise.{name}.dof", entry["dof"]), 1.0), 1000.0)
    except ConfigError as error:
        raise DataError.at(path, None, str(error)) from None
    return found


def _correlations(name: str, covariance: Any, size: int) -> Any:
    if covariance is None:
        return np.eye(size)
    try:
        matrix = as_covariance(covariance).numpy().reshape(size, size)
    except (TypeError, ValueError):
        raise ConfigError(f"noise.{name}.covariance must be a {size}x{size} covariance matrix") from None
    std = np.sqrt(matrix.diagonal().clip(1e-300))
    return np.where(np.eye(size) > 0, 1.0, matrix / std / std[:, None])

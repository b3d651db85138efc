"""From the `head`, `initial` and `filter` settings to a filter with its initial noise."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from noisecov.data.readers import read_initial_noise
from noisecov.data.recording import Array
from noisecov.errors import ConfigError
from noisecov.filter.inekf import MODES, InEKF
from noisecov.filter.log import Log
from noisecov.heads.bounds import Bounds
from noisecov.heads.constant import Cholesky, Diagonal, Fixed, Isotropic
from noisecov.heads.model import NoiseModel
from noisecov.reporting.result import read_noise
from noisecov.run.settings import Settings
from noisecov.sensors import MEASURED, SENSORS, SUPERVISORS
from noisecov.values import choice, choices, number, numbers

KINDS = ("isotropic", "diagonal", "cholesky", "fixed")
_PSI = {"loops": "loop_std", "groundtruth": "groundtruth_std"}


def initial_noise(settings: Settings) -> dict[str, Any]:
    """Each source's covariance, and each measured sensor's degrees of freedom under `<name>_dof`."""
    found: dict[str, Any] = {
        f"{name}_dof": number("initial.dof", settings["initial"]["dof"], 1, 1000) for name in MEASURED
    }
    for name, sensor in SENSORS.items():
        group, key = ("data", _PSI[name]) if name in _PSI else ("initial", name)
        sizes = (1, 3) if sensor.size == 3 else (1, 2, 6)
        found[name] = np.diag(numbers(f"{group}.{key}", settings[group][key], sizes, 0.0, 1e12) ** 2)
    if settings["init"] is not None:
        path = str(settings["init"])
        is_result = path.lower().endswith(".json") or Path(path).is_dir()
        given = read_noise(Path(path)) if is_result else read_initial_noise(path)
        found |= {name: value for name, value in given.items() if name not in _PSI or settings["head"][name] != "fixed"}
    return found


def build_filter(settings: Settings, logs: Sequence[Log]) -> InEKF:
    """With a head for each source that the logs have."""
    gradient = choice("gradient", settings.get("gradient", "auto"), (*MODES, "numeric"))
    filter = InEKF(gradient="auto" if gradient == "numeric" else gradient, **settings["filter"])
    initial, frozen = initial_noise(settings), choices("head.freeze", settings["head"]["freeze"], SENSORS)
    heads = {name: build_head(name, settings["head"], initial[name]) for name in SENSORS}
    used = [name for name in SENSORS if any(log.count(name) for log in logs) and (filter.bias or "_bias" not in name)]
    student = choice("likelihood", settings["likelihood"], ("gaussian", "student")) == "student"
    dof = {name: initial[f"{name}_dof"] for name in MEASURED if student and name in used}
    filter.noise = noise = NoiseModel({name: heads[name] for name in used}, dof)
    for modules in (noise.heads, noise.tails):
        for name in set(frozen) & set(modules):
            modules[name].requires_grad_(False)
    return filter


def build_head(source: str, settings: Settings, initial: Array) -> nn.Module:
    kind = choice(f"head.{source}", settings[source], KINDS)
    if kind == "fixed":
        return Fixed(initial)
    if source in SUPERVISORS and not initial.diagonal().all():
        raise ConfigError(f"to learn psi with head.{source}={kind}, start data.{_PSI[source]} above zero")
    bounds = head_bounds(source, settings["bounds"])
    if kind == "isotropic":
        return Isotropic(initial, bounds, blocks=len(initial) // 3)
    return Diagonal(initial, bounds) if kind == "diagonal" else Cholesky(initial, bounds)


def head_bounds(source: str, settings: Settings) -> Bounds:
    own = settings.get(source, {})
    if not isinstance(own, dict):
        raise ConfigError(f"head.bounds.{source} must be like {{min_std:1e-4,max_std:1}}, not {own!r}")
    given = {key: value for key, value in settings.items() if key not in SENSORS} | own
    for key, value in given.items():
        choice("a key of head.bounds", key, (*Bounds.__dataclass_fields__, *SENSORS))
        if value is not None or key != "max_condition":
            number(f"head.bounds.{key}", value)
    return Bounds(**given)

"""Fitting constant heads to logs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from noisecov.errors import ConfigError
from noisecov.filter.inekf import InEKF
from noisecov.filter.log import Log
from noisecov.objectives import LIKELIHOODS, unsupervised
from noisecov.training.datamodule import LogData
from noisecov.training.figures import Interval, intervals
from noisecov.training.module import FullBatchModule
from noisecov.training.optimisers import METHODS, Method
from noisecov.training.trainer import Setup, train
from noisecov.values import choice


@dataclass(frozen=True)
class Fit:
    """How a fit went. `losses` has the passes so far and the lowest loss so far, after each evaluation.

    `intervals` has an entry for each learned noise source, if the objective is a likelihood.
    """

    status: str
    passes: int
    losses: list[tuple[int, float]]
    intervals: dict[str, Interval] = field(default_factory=dict)


def choose_method(optimizer: str, objective: str, settings: Mapping[str, Any]) -> Method:
    """A setting of None is left at the method's own default."""
    name = choice("optimizer", optimizer, ["auto", *METHODS])
    if name == "auto":
        name = "scoring" if objective in LIKELIHOODS else "lbfgs"
    given = {key: value for key, value in settings.items() if value is not None}
    if unknown := sorted(set(given) - set(METHODS[name].__dataclass_fields__)):
        raise ConfigError(f"the {name} optimiser has no setting {unknown[0]!r}")
    return METHODS[name](**given)


def fit(
    filter: InEKF, logs: Log | Sequence[Log], *, objective: str = "full", optimizer: str = "auto", **settings: Any
) -> Fit:
    """Learns the parameters in place, from all logs at once, writing no file. `settings` are the method's."""
    data = LogData([logs] if isinstance(logs, Log) else logs)
    return fit_full_batch(filter, data, objective, choose_method(optimizer, objective, settings), Setup())


def fit_full_batch(
    filter: InEKF, data: LogData, objective: str, method: Method, setup: Setup, numeric: bool = False
) -> Fit:
    module = FullBatchModule(filter, method, objective, numeric=numeric)
    logs = data.train if objective == "full" else [unsupervised(log) for log in data.train]
    train(module, LogData(logs), setup, "Fitting")
    search, losses = module.search, [(0, math.inf)]
    for evaluation in search.history:
        losses.append((losses[-1][0] + evaluation.passes, min(losses[-1][1], evaluation.loss)))
    found = intervals(filter, logs, search.informed.information) if search.likelihood else {}
    return Fit(str(search.status), search.passes, losses[1:], found)

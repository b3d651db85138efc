"""The full-batch fit, which learns a few parameters to convergence and gives their intervals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from noisecov.errors import ConfigError
from noisecov.filter.inekf import InEKF
from noisecov.objectives import LIKELIHOODS, for_objective
from noisecov.training.datamodule import LogData
from noisecov.training.figures import Interval, intervals
from noisecov.training.module import FullBatchModule
from noisecov.training.optimisers import METHODS, Method
from noisecov.training.trainer import Setup, train
from noisecov.values import choice


@dataclass(frozen=True)
class Fit:
    """How a fit went. `losses` has the passes so far and the lowest loss so far, after each full-batch evaluation.

    `intervals` has an entry for each learned noise source, if the objective is a likelihood. Where networks were
    trained, `validation_losses` has the passes so far and the validation loss, before the first epoch and after each,
    and `gains` has what each ContextMLP that was kept is worth on the validation logs, in nats.
    """

    status: str
    passes: int
    losses: list[tuple[int, float]]
    intervals: dict[str, Interval] = field(default_factory=dict)
    validation_losses: list[tuple[int, float]] = field(default_factory=list)
    gains: dict[str, float] = field(default_factory=dict)


def choose_method(optimizer: str, objective: str, settings: Mapping[str, Any]) -> Method:
    """A setting of None is left at the method's own default."""
    name = choice("optimizer", optimizer, ["auto", *METHODS])
    if name == "auto":
        name = "scoring" if objective in LIKELIHOODS else "lbfgs"
    given = {key: value for key, value in settings.items() if value is not None}
    if unknown := sorted(set(given) - set(METHODS[name].__dataclass_fields__)):
        raise ConfigError(f"the {name} optimiser has no setting {unknown[0]!r}")
    return METHODS[name](**given)


class _Continued(FullBatchModule):
    spent = 0

    def record(self, metrics: dict[str, float], step: int) -> None:
        super().record(metrics, self.spent + step)


def fit_full_batch(
    filter: InEKF, data: LogData, objective: str, method: Method, setup: Setup, numeric: bool = False, spent: int = 0
) -> Fit:
    """On the training and validation logs together, after `spent` passes.

    The interval of a source that varies is for its median over all logs, which is the figure that is reported.
    """
    module = _Continued(filter, method, objective, numeric=numeric)
    module.spent, logs = spent, for_objective([*data.train, *data.validation], objective)
    train(module, LogData(logs), setup, "Fitting")
    search, losses = module.search, [(spent, math.inf)]
    for evaluation in search.history:
        losses.append((losses[-1][0] + evaluation.passes, min(losses[-1][1], evaluation.loss)))
    found = intervals(filter, [*logs, *data.test], search.informed.information) if search.likelihood else {}
    return Fit(str(search.status), spent + search.passes, losses[1:], found)

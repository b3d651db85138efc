"""The paper's methods and optimisers as overrides, and what one fit by one of them gives."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch

from noisecov.filter.estimate import Estimate
from noisecov.filter.inekf import InEKF
from noisecov.objectives import LIKELIHOODS
from noisecov.reporting import metrics
from noisecov.run.models import build_filter
from noisecov.run.settings import configure
from noisecov.run.sources import Source, load_source
from noisecov.sensors import SUPERVISORS
from noisecov.training.figures import summarise
from noisecov.training.fullbatch import Fit, choose_method, fit_full_batch
from noisecov.training.trainer import Setup
from scripts.experiments.runner import Case, Row, select

OBJECTIVES = {
    "odometry": "odometry",
    "APE": "ape",
    "innovation": "innovation",
    "MSE": "mse",
    "loop-": "full",
    "loop+": "full",
}
OPTIMISERS = {"default": "Default optimiser, run to convergence", "paper": "The paper's Algorithm 1, 20 iterations"}
SHORT_LOG = ("data.loop_seconds=4", "data.open_seconds=3")


class Fitted(NamedTuple):
    filter: InEKF
    source: Source
    fit: Fit | None


def fitted_case(method: str, optimiser: str, data: tuple[str, ...], small: bool, **labels: Any) -> Case:
    """A baseline is kept in the paper's feasible set under either optimiser: outside it, it runs to 0 or infinity."""
    objective = OBJECTIVES[method]
    overrides = [*data, f"objective={objective}", "optimizer=armijo" if optimiser == "paper" else "optimizer=auto"]
    if objective not in LIKELIHOODS:
        bounds = ["head.bounds.min_std=1e-3", "head.bounds.max_std=10"]
        overrides += ["gradient=numeric"] if optimiser == "paper" else bounds
    if small:
        overrides.append("optimizer.max_passes=12")
    return Case({"method": method, "optimiser": optimiser, **labels}, tuple(overrides))


def every_method(data: tuple[str, ...], fewer_loops: str, seed: int, small: bool) -> list[Case]:
    """The columns of the paper's table: the initial noise, then each method under each optimiser."""
    found = [Case({"method": "initial", "optimiser": None, "seed": seed}, data)]
    for method in OBJECTIVES:
        own = (*data, fewer_loops) if method == "loop-" else data
        found += [fitted_case(method, optimiser, own, small, seed=seed) for optimiser in OPTIMISERS]
    return found


def by_method(rows: Sequence[Row], optimiser: str) -> dict[str, list[Row]]:
    fitted = {method: select(rows, method=method, optimiser=optimiser) for method in OBJECTIVES}
    return {"initial": select(rows, method="initial"), **fitted}


@lru_cache(maxsize=2)
def _source(settings: str) -> Source:
    return load_source(json.loads(settings), bias=False)


def fit_case(case: Case) -> Fitted:
    """As python -m noisecov.train fits it, but writing nothing. A case without an optimiser keeps its initial noise."""
    settings = configure(case.overrides)
    source = _source(json.dumps(settings["data"]))
    filter = build_filter(settings, source.data.train)
    if case.labels["optimiser"] is None:
        return Fitted(filter, source, None)
    objective, optimizer = settings["objective"], dict(settings["optimizer"])
    method, numeric = choose_method(optimizer.pop("name"), objective, optimizer), settings["gradient"] == "numeric"
    return Fitted(filter, source, fit_full_batch(filter, source.data, objective, method, Setup(), numeric=numeric))


@torch.no_grad()
def filter_test_span(source: Source, stds: Mapping[str, Any]) -> list[Estimate]:
    noise = {name: torch.tensor(std, dtype=torch.float64).square().diag() for name, std in stds.items()}
    return InEKF()(source.data.test, noise)


def describe(fitted: Fitted) -> Row:
    """The figures, and the test span's metrics with them and, where all of it is known, with the true noise."""
    filter, source, fit = fitted
    with torch.no_grad():
        found = {name: value.numpy() for name, value in summarise(filter, source.data.train).items()}
    covariances = {name: value for name, value in found.items() if name not in SUPERVISORS}
    stds = {name: np.sqrt(value.diagonal()).tolist() for name, value in covariances.items()}
    truth = {name: source.recording.truth[name].tolist() for name in stds if name in source.recording.truth}
    logs = source.data.test
    return {
        "status": fit and fit.status,
        "passes": fit and fit.passes,
        "std": stds,
        "truth": truth,
        "intervals": {name: each._asdict() for name, each in fit.intervals.items()} if fit else {},
        "wasserstein": metrics.wasserstein_error(covariances, source.recording.truth),
        "test": metrics.score(logs, filter_test_span(source, stds)),
        "test_with_truth": metrics.score(logs, filter_test_span(source, truth)) if len(truth) == len(stds) else None,
    }


def measure(case: Case) -> Row:
    return describe(fit_case(case))

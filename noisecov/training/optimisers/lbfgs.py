"""Projected L-BFGS with a cap on its steps, without which it leaps to a corner of the box and stays there."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from noisecov.data.recording import Array
from noisecov.training.evaluation import Evaluation, Request
from noisecov.training.optimisers.scoring import shrinkage
from noisecov.training.optimisers.search import CONVERGED, STALLED, Method, Steps
from noisecov.training.parameters import Box

_MEMORY = 20


def free_gradient(here: Evaluation, box: Box) -> Array:
    """Without the entries that press against the box."""
    pressing = np.where(here.gradient > 0, here.x <= box.lower, here.x >= box.upper)
    return np.where(pressing, 0.0, here.gradient)


def scaled(evaluation: Evaluation, *, likelihood: bool) -> Evaluation:
    """A loss with no scale of its own is replaced by 100 times its logarithm, so its unit is a change of 1%."""
    if likelihood or evaluation.failure:
        return evaluation
    loss = max(evaluation.loss, 1e-300)
    return evaluation._replace(loss=100 * math.log(loss), gradient=100 * evaluation.gradient / loss)


@dataclass(frozen=True)
class LBFGS(Method):
    """Converged means that no entry of the gradient exceeds `tolerance`."""

    max_passes: int = 2000
    tolerance: float = 0.01
    max_step: float = 1.0

    def steps(self, x: Array, box: Box, *, likelihood: bool) -> Steps:
        here = scaled((yield Request(x)), likelihood=likelihood)
        pairs: list[tuple[Array, Array]] = []
        while np.abs(gradient := free_gradient(here, box)).max() > self.tolerance:
            trial = yield from self._line_search(here, -_times_inverse_hessian(gradient, pairs), box, likelihood)
            if trial is None:
                if not pairs:
                    return STALLED
                pairs = []
                continue
            here, pairs = trial, [*pairs[-_MEMORY:], (trial.x - here.x, trial.gradient - here.gradient)]
        return CONVERGED

    def _line_search(
        self, here: Evaluation, step: Array, box: Box, likelihood: bool
    ) -> Generator[Request, Evaluation, Evaluation | None]:
        step = step * min(1.0, self.max_step / np.abs(step).max())
        while np.abs(step).max() > 1e-9:
            x = (here.x + step).clip(box.lower, box.upper)
            slope = float(here.gradient @ (x - here.x))
            if slope >= 0:
                step = step / 2
                continue
            trial = scaled((yield Request(x)), likelihood=likelihood)
            if trial.loss <= here.loss + 1e-4 * slope:
                return trial
            step = step * shrinkage(here.loss, slope, trial.loss)
        return None


def _times_inverse_hessian(gradient: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """The two-loop recursion over the free parameters. With no curvature to go by, a step as long as is allowed."""
    free = gradient != 0
    pairs = [(s * free, y * free) for s, y in pairs]
    pairs = [(s, y) for s, y in pairs if s @ y > 1e-8 * np.linalg.norm(s) * np.linalg.norm(y)]
    if not pairs:
        return gradient * 1e12
    weights = []
    for s, y in reversed(pairs):
        weights.append(s @ gradient / (s @ y))
        gradient = gradient - weights[-1] * y
    s, y = pairs[-1]
    step = gradient * (s @ y) / (y @ y)
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        step = step + (weight - y @ step / (s @ y)) * s
    return step

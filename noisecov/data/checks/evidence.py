"""What counts as evidence when two explanations of the same data are compared."""

import numpy as np

from noisecov.data.recording import Array

LAGS = np.arange(-250, 251) / 10  # seconds; far enough for the 18 s between GPS time and UTC


def clearly_better(misfit: float, than: float, count: int) -> bool:
    """Whether a sum of `count` squared residuals is lower both beyond chance and by enough to matter."""
    return bool(misfit < 0.85 * than and count * np.log(than / max(misfit, 1e-12 * than)) > 100)


def best_lag(unexplained: Array, count: int) -> float:
    """The one of LAGS that leaves the least share unexplained, if that is clearly less than with no lag."""
    best = int(unexplained.argmin())
    convincing = unexplained[best] < 0.8 and clearly_better(unexplained[best], unexplained[len(LAGS) // 2], count)
    return float(LAGS[best]) if convincing else 0.0


def agreement(pairs: Array, first: Array, second: Array) -> float:
    """The correlation of two sets of vectors once one is turned to suit the other; `pairs` sums their products."""
    return float(np.linalg.norm(pairs, "nuc") / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))

"""Fisher's information about the parameters behind a pass's noise, from the derivative filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import polygamma
from torch import Tensor

from noisecov.filter.directions import directions
from noisecov.filter.function import Job
from noisecov.filter.marginal import Supervisor
from noisecov.kernels.products import Array


def information(job: Job, supervisor: Supervisor | None, parameters: Sequence[Tensor]) -> Array:
    """Of the odometry loss and, with a supervisor, of the supervisory loss, for the parameters' numbers in order."""
    compiled, sources = job.compiled, len(job.inputs.covariances)
    along = directions([*job.inputs.covariances, job.inputs.dof, *([supervisor.psi] if supervisor else [])], parameters)
    tangents, sums = compiled.differentiate(along[:sources], along[sources])
    terms = zip(sums.products, sums.traces, compiled.inputs.dof, along[sources].T, compiled.sizes.sensors, strict=True)
    found: Any = sum(
        _student(products, traces, nu, d_nu, m) if nu else products for products, traces, nu, d_nu, (_, m) in terms
    )
    if supervisor:
        clones = tangents.snapshot_means[:, :-1, : compiled.sizes.clone]
        joined = zip(clones, compiled.keyframe_tangents(tangents), strict=True)
        found = found + supervisor.information(((own + shift, joint) for own, (shift, joint) in joined), along[-1])
    return (found + found.T) / 2


def _student(products: Array, traces: Array, nu: float, d_nu: Array, m: int) -> Array:
    """The multivariate Student-t's information in its location, scale matrix and degrees of freedom."""
    a, b, count = nu + m, nu + m + 2, traces[-1, -1]
    of_dof = (polygamma(1, nu / 2) - polygamma(1, a / 2)) / 4 - m * (b + 2) / (2 * nu * a * b)
    mixed = np.outer(traces[-1, :-1], d_nu) / (a * b)
    return a / b * products - traces[:-1, :-1] / (2 * b) - mixed - mixed.T + count * of_dof * np.outer(d_nu, d_nu)

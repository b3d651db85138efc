"""The records that a pass of any model works on. An array of length zero stands for "not wanted"."""

from typing import NamedTuple

from noisecov.kernels.arrays import Indices
from noisecov.kernels.products import Array

PREDICT, FIRST_SENSOR, SECOND_SENSOR, ANCHOR, KEYFRAME, REPORT = range(6)


class Program(NamedTuple):
    """The steps of a pass in order: each one's kind, and which epoch, measurement or keyframe it is about."""

    kinds: Indices
    indices: Indices


class Belief(NamedTuple):
    """The filter's state, or its tangent or adjoint; these have the n error coordinates for a mean.

    With keyframes, P has n more states. They stand for all clones at once: see `keyframes`. `shift` is their mean.
    """

    mean: Array
    shift: Array
    P: Array


class Tape(NamedTuple):
    """The mean and the first n rows of P before each step."""

    means: Array
    rows: Array


class Noise(NamedTuple):
    """Each source's covariances, one for every step or one for all, and each sensor's degrees of freedom."""

    covariances: tuple[Array, ...]
    dof: Array


class Outputs(NamedTuple):
    """What a pass gives, or the loss's gradient in that. Snapshots are taken at keyframes and at the end."""

    loss: Array
    means: Array
    covariances: Array
    residuals: tuple[Array, ...]
    innovation_covariances: tuple[Array, ...]
    snapshots: Array
    snapshot_shifts: Array


class Fisher(NamedTuple):
    """Each sensor's sums over its updates, for every pair a, b of directions, and scratch space for them.

    products: dr_a' S^-1 dr_b + tr(S^-1 dS_a S^-1 dS_b) / 2.   traces: t t', with t_a = tr(S^-1 dS_a) and a last t of 1.
    """

    products: Array
    traces: Array
    left: Array
    right: Array
    trace: Array


class Tangents(NamedTuple):
    """The derivative filter. Every array has one entry for each direction."""

    covariances: tuple[Array, ...]
    dof: Array
    means: Array
    shifts: Array
    P: Array
    gradient: Array
    snapshots: Array
    snapshot_means: Array
    snapshot_shifts: Array

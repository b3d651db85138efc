"""One pass of a compiled model, in NumPy: its outputs, their tangents, and its adjoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from noisecov.errors import NumericalError
from noisecov.kernels import keyframes
from noisecov.kernels.products import Array
from noisecov.kernels.records import Belief, Fisher, Noise, Outputs, Program, Tangents, Tape

TAPE_NUMBERS = 2_000_000  # a longer pass is taped a stretch at a time, by running that stretch again

T = TypeVar("T")

# Once glibc has seen a block this large freed, it keeps smaller ones for reuse. Until then it hands each back to the
# system, and a pass spends a quarter of its time having the same pages zeroed again.
np.empty(3_500_000)


class Inputs(NamedTuple, Generic[T]):
    """All that a pass can be differentiated in. What `data` holds is the model's business."""

    mean: T
    covariance: T
    dof: T
    covariances: tuple[T, ...]
    data: tuple[T, ...]

    def flat(self) -> list[T]:
        return [self.mean, self.covariance, self.dof, *self.covariances, *self.data]

    def map(self, function: Callable[[T], Any]) -> "Inputs[Any]":
        return Inputs(*map(function, self[:3]), *(tuple(map(function, group)) for group in self[3:]))


class Results(NamedTuple, Generic[T]):
    """What a pass gives. The keyframes' true states are `means` at their epochs, moved by N(shift, joint)."""

    loss: T
    means: T
    covariances: T
    shift: T
    joint: T
    residuals: tuple[T, ...]
    innovation_covariances: tuple[T, ...]

    def flat(self) -> list[T]:
        return [*self[:5], *self.residuals, *self.innovation_covariances]

    @classmethod
    def of(cls, flat: Sequence[T]) -> "Results[T]":
        half = 5 + (len(flat) - 5) // 2
        return cls(flat[0], flat[1], flat[2], flat[3], flat[4], tuple(flat[5:half]), tuple(flat[half:]))


class Sizes(NamedTuple):
    """`state` counts error states and `reported` those handed out; `sensors` has each one's count and size."""

    state: int
    reported: int
    reported_mean: int
    clone: int
    epochs: int
    keyframes: int
    sensors: tuple[tuple[int, int], ...]

    @property
    def augmented(self) -> int:
        return self.state * (2 if self.keyframes else 1)


class Model(ABC):
    """A pair of compiled loops, and the translation between its inputs and their records."""

    kernels: Any
    program: Program
    sizes: Sizes

    @abstractmethod
    def record(self, data: tuple[Array, ...]) -> Any:
        """The kernels' record of data and scratch space."""

    @abstractmethod
    def describe(self, kind: int, index: int) -> str:
        """A step, for an error message."""

    def error_gradient(self, means: Array, gradient: Array) -> Array:
        """A gradient in the reported means, as one in their errors."""
        return gradient

    def data_adjoints(self, data: tuple[Array, ...], wanted: tuple[bool, ...]) -> tuple[Array, ...]:
        return tuple(np.zeros_like(array) for array in data)

    def input_gradients(self, inputs: Inputs[Array], adjoints: Inputs[Array]) -> Inputs[Array]:
        """Adjoints of errors, as gradients in the inputs' own numbers."""
        return adjoints


class Pass:
    """Runs the filter, and keeps what its derivatives need."""

    def __init__(self, model: Model, inputs: Inputs[Array]) -> None:
        self.model, self.inputs, self.sizes = model, inputs, model.sizes
        self.record = model.record(inputs.data)
        self.noise = Noise(tuple(map(_symmetric, inputs.covariances)), inputs.dof)
        n, N, steps = self.sizes.state, self.sizes.augmented, len(model.program.kinds)
        length = max(TAPE_NUMBERS // (n * N), 64)
        self.stretches = [Program(*(part[k : k + length] for part in model.program)) for k in range(0, steps, length)]
        self.checkpoints: list[Belief] = []
        self.last_tape = self._tape(0)

    def run(self, *, taped: bool) -> Results[Array]:
        out, self.end = self._outputs(wanted=True), self._start()
        for stretch in self.stretches:
            if taped:
                self.checkpoints.append(Belief(*map(np.copy, self.end)))
                self.last_tape = self._tape(len(stretch.kinds) if stretch is self.stretches[-1] else 0)
            self._advance(stretch, self.end, self.last_tape, out)
        if not all(np.isfinite(part).all() for part in self.end):
            raise NumericalError("the filter's state overflowed after its last measurement")
        out.snapshots[-1], out.snapshot_shifts[-1] = self.end.P, self.end.shift
        self.sweep = keyframes.allocate_sweep(out.snapshots, out.snapshot_shifts, self.sizes.clone, keep=True)
        if self.sizes.keyframes:
            keyframes.join(self.sweep)
        self.means = out.means
        loss, joined = out.loss.reshape(()), (self.sweep.mean, self.sweep.joint)
        return Results(loss, out.means, out.covariances, *joined, out.residuals, out.innovation_covariances)

    def adjoint(self, gradient: Results[Array | None], wanted: tuple[bool, ...]) -> Inputs[Array]:
        """Reverse mode: the gradients in the inputs, from those in the results. `wanted` is about `inputs.data`."""
        seeds, n = self._seeds(gradient), self.sizes.state
        if self.sizes.keyframes:
            sweep = keyframes.allocate_sweep(seeds.snapshots, seeds.snapshot_shifts, self.sizes.clone, keep=False)
            sweep.mean[:], sweep.joint[:] = (0.0 if given is None else given for given in gradient[3:5])
            keyframes.join_adjoint(self.sweep, sweep)
        bar = Belief(np.zeros(n), seeds.snapshot_shifts[-1].copy(), _symmetric(seeds.snapshots[-1]))
        noise_bar = Noise(tuple(map(np.zeros_like, self.noise.covariances)), np.zeros_like(self.noise.dof))
        data_bar, scratch = self.model.data_adjoints(self.inputs.data, wanted), np.empty_like(self.inputs.mean)
        spare = self._tape(len(self.stretches[0].kinds) if len(self.stretches) > 1 else 0)
        for stretch, checkpoint in zip(self.stretches[::-1], self.checkpoints[::-1], strict=True):
            tape = self.last_tape if stretch is self.stretches[-1] else spare
            if tape is spare:
                self._advance(stretch, Belief(*map(np.copy, checkpoint)), tape, self._outputs(wanted=False))
            self.model.kernels.run_adjoint(
                stretch, self.record, self.noise, tape, seeds, bar, noise_bar, data_bar, scratch
            )
        covariances = tuple(map(_symmetric, noise_bar.covariances))
        adjoints = Inputs(bar.mean, _symmetric(bar.P[:n, :n]), noise_bar.dof, covariances, data_bar)
        return self.model.input_gradients(self.inputs, adjoints)

    def differentiate(
        self, d_covariances: Sequence[Array], d_dof: Array, gradient: Results[Array | None] | None = None
    ) -> tuple[Tangents, Fisher]:
        """Forward mode: the derivative filter, along each of the directions that lead the arguments' shapes."""
        self.record = self.model.record(self.inputs.data)  # tangent rules count on zeros that an adjoint overwrites
        tangents, fisher = _derivatives(self.sizes, d_covariances, d_dof)
        seeds = None if gradient is None else self._seeds(gradient)
        self._advance(
            self.model.program, self._start(), self._tape(0), self._outputs(wanted=False), (tangents, fisher), seeds
        )
        tangents.snapshots[:, -1], tangents.snapshot_shifts[:, -1] = tangents.P, tangents.shifts
        return tangents, fisher

    def keyframe_tangents(self, tangents: Tangents) -> Iterator[tuple[Array, Array]]:
        """Each direction's tangents of the results' shift and joint."""
        for snapshots, shifts in zip(tangents.snapshots, tangents.snapshot_shifts, strict=True):
            sweep = keyframes.allocate_sweep(snapshots, shifts, self.sizes.clone, keep=False)
            keyframes.join_tangent(self.sweep, sweep)
            yield sweep.mean, sweep.joint

    def _advance(
        self,
        program: Program,
        belief: Belief,
        tape: Tape,
        out: Outputs,
        derivatives: tuple[Tangents, Fisher] | None = None,
        seeds: Outputs | None = None,
    ) -> None:
        tangents, fisher = derivatives or _no_derivatives(len(self.noise.covariances), len(self.noise.dof))
        seeds = seeds or out  # without seeds, nobody reads what they weigh
        failed = self.model.kernels.run(program, self.record, self.noise, belief, tape, out, tangents, seeds, fisher)
        if failed >= 0:
            step = self.model.describe(program.kinds[failed], program.indices[failed])
            raise NumericalError(f"at {step}, the innovation's covariance is not positive definite and finite")

    def _start(self) -> Belief:
        n, N = self.sizes.state, self.sizes.augmented
        belief = Belief(self.inputs.mean.copy(), np.zeros(N - n), np.zeros((N, N)))
        belief.P[:n, :n] = _symmetric(self.inputs.covariance)
        return belief

    def _tape(self, steps: int) -> Tape:
        return Tape(np.empty((steps, len(self.inputs.mean))), np.empty((steps, self.sizes.state, self.sizes.augmented)))

    def _outputs(self, *, wanted: bool) -> Outputs:
        s = self.sizes
        return Outputs(
            loss=np.zeros(1),
            means=np.empty((s.epochs * wanted, s.reported_mean)),
            covariances=np.empty((s.epochs * wanted, s.reported, s.reported)),
            residuals=tuple(np.empty((count * wanted, m)) for count, m in s.sensors),
            innovation_covariances=tuple(np.empty((count * wanted, m, m)) for count, m in s.sensors),
            snapshots=np.zeros((s.keyframes + 1, s.augmented, s.augmented)),
            snapshot_shifts=np.zeros((s.keyframes + 1, s.augmented - s.state)),
        )

    def _seeds(self, gradient: Results[Array | None]) -> Outputs:
        def given(value: Array | None, absent: Array) -> Array:
            return absent if value is None else value

        blank = self._outputs(wanted=False)
        return blank._replace(
            loss=given(gradient.loss, blank.loss).reshape(1),
            means=blank.means if gradient.means is None else self.model.error_gradient(self.means, gradient.means),
            covariances=given(gradient.covariances, blank.covariances),
            residuals=tuple(map(given, gradient.residuals, blank.residuals)),
            innovation_covariances=tuple(map(given, gradient.innovation_covariances, blank.innovation_covariances)),
        )


def _derivatives(sizes: Sizes, d_covariances: Sequence[Array], d_dof: Array) -> tuple[Tangents, Fisher]:
    (p, sensors), n, N, K = d_dof.shape, sizes.state, sizes.augmented, sizes.keyframes + 1
    shapes = [(p, n), (p, N - n), (p, N, N), (p,), (p, K, N, N), (p, K, n), (p, K, N - n)]
    tangents = Tangents(tuple(map(_symmetric, d_covariances)), np.ascontiguousarray(d_dof), *map(np.zeros, shapes))
    width = max((m + m * m for _, m in sizes.sensors), default=0)
    shapes = [(sensors, p, p), (sensors, p + 1, p + 1), (p, width), (p, width)]
    return tangents, Fisher(*map(np.zeros, shapes), np.ones(p + 1))  # type: ignore[call-arg]


@cache
def _no_derivatives(sources: int, sensors: int) -> tuple[Tangents, Fisher]:
    return _derivatives(Sizes(0, 0, 0, 0, 0, 0, ()), [np.zeros((0, 0, 0, 0))] * sources, np.zeros((0, sensors)))


def _symmetric(matrices: Array) -> Array:
    return np.ascontiguousarray(0.5 * (matrices + matrices.swapaxes(-1, -2)))

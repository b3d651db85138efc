"""Solving with C = J Sigma J' + Psi, the covariance of the supervisory measurements, in the smaller of two spaces."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from noisecov.errors import ConfigError, NumericalError
from noisecov.kernels.blocks import Blocks, add_normal_matrix, add_product, add_transposed_product, weighted_product
from noisecov.kernels.keyframes import mirror
from noisecov.kernels.products import Array

LARGEST_MATRIX = 9000  # rows


def _factor(matrix: Array) -> Array | None:
    """Cholesky's factor of a symmetric matrix, in its place; None unless it is positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def _inverse_factor(factor: Array) -> Array:
    """By halves, since LAPACK's own is several times slower than its products. Only the lower triangle counts."""
    if len(factor) <= 64:
        return lapack.dtrtri(factor, lower=True)[0]
    half, found = len(factor) // 2, np.empty_like(factor, order="F")
    first, second = _inverse_factor(factor[:half, :half]), _inverse_factor(factor[half:, half:])
    across = blas.dtrmm(-1.0, first, factor[half:, :half], side=True, lower=True)
    found[:half, :half], found[half:, half:] = first, second
    found[half:, :half] = blas.dtrmm(1.0, second, across, lower=True, overwrite_b=True)
    return found


def _inverse(inverse_factor: Array) -> Array:
    inverse = lapack.dlauum(inverse_factor, lower=True)[0].T
    mirror(inverse)
    return inverse


def _log_determinant(factor: Array) -> float:
    return 2 * float(np.log(factor.diagonal()).sum())


def product(a: Array, b: Array) -> Array:
    """a b through SciPy's BLAS, which is LAPACK's too: NumPy's has threads of its own that would fight them."""
    return blas.dgemm(1.0, b.T, a.T).T


class Prior:
    """What linearisations share: the keyframes' joint covariance Sigma, each group's psi, and their inverses."""

    def __init__(self, joint: Array, psi: Array) -> None:
        self.joint, self.psi = joint, psi
        self.noisy = bool(np.linalg.eigvalsh(psi).min() > 0)

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """Each psi's inverse and log determinant."""
        return np.asarray(np.linalg.inv(self.psi), float), np.linalg.slogdet(self.psi)[1]

    @cached_property
    def factor(self) -> Array | None:
        return _factor(self.joint.copy())

    @cached_property
    def inverse(self) -> Array:
        if self.factor is None:
            raise NumericalError("the keyframes' joint covariance is not positive definite")
        return _inverse(_inverse_factor(self.factor))


class _Solver:
    """`solve(v, b)` gives alpha = C^-1 (v - J Sigma b), beta = b + J' alpha and x = Sigma beta."""

    def __init__(self, blocks: Blocks, prior: Prior) -> None:
        self.blocks, self.prior, self.size = blocks, prior, len(prior.joint)

    def residual(self, v: Array, x: Array) -> Array:
        """v - J x"""
        found = v.copy()
        add_product(found, self.blocks, -x)
        return found

    def by_group(self, matrices: Array, y: Array) -> Array:
        return y @ matrices[0] if len(matrices) == 1 else np.einsum("lmk,lk->lm", matrices[self.blocks.groups], y)


class KeyframeSpace(_Solver):
    """By the determinant lemma and Woodbury's identity, with W = Psi^-1 and posterior = (Sigma^-1 + J' W J)^-1."""

    def __init__(self, blocks: Blocks, prior: Prior) -> None:
        super().__init__(blocks, prior)
        (self.weights, of_psi), self.scratch = prior.weights, np.empty(blocks.J.shape[1:])
        factor = _factor(self._normal(self.weights, prior.inverse.copy()))
        if factor is None or prior.factor is None:
            raise NumericalError("the keyframes' information, given the supervision, is not positive definite")
        self.factor = factor
        self.log_determinant = _log_determinant(factor) + _log_determinant(prior.factor) + of_psi[blocks.groups].sum()

    def _normal(self, weights: Array, onto: Array | None = None) -> Array:
        onto = np.zeros((self.size, self.size)) if onto is None else onto
        add_normal_matrix(onto, self.blocks, weights, self.scratch)
        return onto

    def solve(self, v: Array, b: Array) -> tuple[Array, Array, Array]:
        x = b.copy()
        add_transposed_product(x, self.blocks, self.by_group(self.weights, v))
        x = blas.dtrsv(self.factor, blas.dtrsv(self.factor, x, lower=True), lower=True, trans=True)
        return self.by_group(self.weights, self.residual(v, x)), blas.dgemv(1.0, self.prior.inverse.T, x), x

    @cached_property
    def inverse_factor(self) -> Array:
        return _inverse_factor(self.factor)

    @cached_property
    def posterior(self) -> Array:
        return _inverse(self.inverse_factor)

    @cached_property
    def information(self) -> Array:
        """J' C^-1 J"""
        half = blas.dtrmm(1.0, self.inverse_factor, self.prior.inverse.T, side=True, lower=True, trans_a=True)
        found = blas.dsyrk(-1.0, half, beta=1.0, c=self.prior.inverse.T, lower=True).T
        mirror(found)
        return found

    @cached_property
    def gain(self) -> Array:
        """The entries of C^-1 J Sigma that J has."""
        found = np.empty_like(self.blocks.J)
        weighted_product(found, self.blocks, self.weights, self.posterior, self.scratch)
        return found

    def inverse_blocks(self) -> Array:
        """The diagonal blocks of C^-1."""
        weights = self.weights[self.blocks.groups]
        return weights - self.gain @ self.blocks.J.swapaxes(1, 2) @ weights

    def psi_terms(self, d_psi: list[Array]) -> tuple[list[Array], Array]:
        """J' C^-1 dPsi_a C^-1 J for each direction a, and tr(C^-1 dPsi_a C^-1 dPsi_b)."""
        relative = [self.weights @ d for d in d_psi]
        moved = [product(self._normal(r @ self.weights), self.posterior) for r in relative]
        traces = np.zeros((len(d_psi), len(d_psi)))
        for a, b in np.ndindex(traces.shape):
            both = relative[a] @ relative[b]
            traces[a, b] = np.trace(both, axis1=1, axis2=2)[self.blocks.groups].sum() + (moved[a] * moved[b].T).sum()
            traces[a, b] -= 2 * (self._normal(both @ self.weights) * self.posterior).sum()
        back = product(self.prior.inverse, self.posterior)
        return [product(back, product(m, self.prior.inverse)) for m in moved], traces


class MeasurementSpace(_Solver):
    """Forms C itself, so neither Psi nor Sigma need be invertible."""

    def __init__(self, blocks: Blocks, prior: Prior) -> None:
        super().__init__(blocks, prior)
        L, m, width = blocks.J.shape
        self.columns = (width // 2 * blocks.pairs[:, :, None] + np.arange(width // 2)).reshape(L, width)
        columns = np.repeat(self.columns, m, axis=0).ravel()
        self.J = sparse.csr_array((blocks.J.ravel(), columns, width * np.arange(L * m + 1)), shape=(L * m, self.size))
        self.J_joint = self.J @ prior.joint
        C = np.ascontiguousarray(self.J @ self.J_joint.T)
        C.reshape(L, m, L, m)[np.arange(L), :, np.arange(L)] += prior.psi[blocks.groups]
        factor = _factor(C)
        if factor is None:
            raise NumericalError("the supervisory measurements' covariance is singular: give them a larger psi")
        self.factor, self.log_determinant = factor, _log_determinant(factor)

    def solve(self, v: Array, b: Array) -> tuple[Array, Array, Array]:
        alpha = lapack.dpotrs(self.factor, v.ravel() - blas.dgemv(1.0, self.J_joint.T, b, trans=True), lower=True)[0]
        beta = b + self.J.T @ alpha
        return alpha.reshape(v.shape), beta, blas.dgemv(1.0, self.prior.joint.T, beta)

    @cached_property
    def inverse(self) -> Array:
        return _inverse(_inverse_factor(self.factor))

    @cached_property
    def information(self) -> Array:
        return self.J.T @ (self.J.T @ self.inverse).T

    @cached_property
    def gain(self) -> Array:
        dense = product(self.inverse, self.J_joint).reshape(*self.blocks.J.shape[:2], -1)
        return np.take_along_axis(dense, self.columns[:, None], axis=2)

    def inverse_blocks(self) -> Array:
        L, m, _ = self.blocks.J.shape
        return self.inverse.reshape(L, m, L, m)[np.arange(L), :, np.arange(L)]

    def psi_terms(self, d_psi: list[Array]) -> tuple[list[Array], Array]:
        matrices = [sparse.block_diag(d[self.blocks.groups], "csr") for d in d_psi]
        moved, through = [matrix @ self.inverse for matrix in matrices], self.J.T @ self.inverse
        traces = np.array([[(a * b.T).sum() for b in moved] for a in moved])
        return [product(through, matrix @ through.T) for matrix in matrices], traces


Solver = KeyframeSpace | MeasurementSpace


def choose_solver(blocks: Blocks, prior: Prior) -> Solver:
    rows = blocks.J.shape[0] * blocks.J.shape[1]
    if rows > len(prior.joint) and prior.noisy and prior.factor is not None:
        return KeyframeSpace(blocks, prior)
    if rows <= LARGEST_MATRIX:
        return MeasurementSpace(blocks, prior)
    if prior.noisy:
        raise NumericalError("the keyframes' joint covariance is singular: two of them may be too close in time")
    raise ConfigError(f"with zero psi, {len(blocks.J)} supervisory measurements are too many: give them a positive psi")

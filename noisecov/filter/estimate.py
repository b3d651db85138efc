"""What the filters return. Every tensor is float64 and differentiable."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pypose as pp
import torch
from torch import Tensor

from noisecov import lie
from noisecov.errors import ConfigError
from noisecov.filter.fisher import information
from noisecov.filter.function import Job
from noisecov.filter.marginal import Supervisor


def likelihood_constant(count: int, size: int, dof: Tensor) -> Tensor | float:
    """What `count` measurements add to the kernels' loss to make it a negative log-density. dof = 0 is Gaussian."""
    if not dof:
        return count * size / 2 * math.log(2 * math.pi)
    return count * (torch.lgamma(dof / 2) - torch.lgamma((dof + size) / 2) + size / 2 * torch.log(dof * math.pi))


@dataclass(frozen=True, eq=False, kw_only=True)
class Filtered:
    """The losses are negative log-likelihoods, constants included. The mappings have an entry for each sensor."""

    odometry_loss: Tensor
    supervisory_loss: Tensor
    covariances: Tensor
    residuals: Mapping[str, Tensor]
    innovation_covariances: Mapping[str, Tensor]
    _job: Job | None = field(default=None, repr=False)
    _supervisor: Supervisor | None = field(default=None, repr=False)

    @property
    def loss(self) -> Tensor:
        return self.odometry_loss + self.supervisory_loss

    @property
    def innovations(self) -> dict[str, Tensor]:
        """The residuals, whitened by the Cholesky factors of their covariances."""
        factors = {name: torch.linalg.cholesky(S) for name, S in self.innovation_covariances.items()}
        return {
            name: torch.linalg.solve_triangular(factors[name], r[..., None], upper=False)[..., 0]
            for name, r in self.residuals.items()
        }

    def information(self, parameters: Iterable[Tensor]) -> Tensor:
        """Fisher's information of `loss` in the numbers of the parameters behind the noise, flattened in order.

        Call it before `backward`, or after one with `retain_graph=True`.
        """
        if self._job is None:
            raise ConfigError('the information matrix comes from the compiled filter, not from gradient="autograd"')
        if not self.loss.requires_grad:
            raise ConfigError("the information matrix needs a pass with gradients enabled and parameters to learn")
        return torch.from_numpy(information(self._job, self._supervisor, list(parameters)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Filtered):
    """The invariant filter's state after each epoch's measurements.

    `covariances` are of the body-frame error in position, rotation and velocity, and then in the biases if estimated.
    `matrices` holds each pose as [R | p].
    """

    times: Tensor
    matrices: Tensor
    velocities: Tensor
    biases: Tensor

    @property
    def poses(self) -> pp.LieTensor:
        return lie.to_pypose(self.matrices)

    @property
    def positions(self) -> Tensor:
        return self.matrices[..., 3]

"""A head for each noise source, as one module."""

from collections.abc import Mapping
from typing import Protocol

from torch import Tensor, nn

from noisecov.errors import ConfigError
from noisecov.heads.constant import Tails
from noisecov.sensors import MEASURED, SENSORS


class HasContext(Protocol):
    @property
    def context(self) -> Mapping[str, Tensor]: ...
    def count(self, source: str) -> int: ...


class NoiseModel(nn.Module):
    """Maps a Log to the covariances that InEKF takes.

    `heads` is keyed by noise source. `dof` gives "position" or "odometry" a Student-t likelihood, whose degrees of
    freedom are learned from that initial value; the head then gives its scale matrix.
    """

    def __init__(self, heads: Mapping[str, nn.Module], dof: Mapping[str, float] | None = None) -> None:
        super().__init__()
        for given, known in ((heads, SENSORS), (dof or {}, MEASURED)):
            if unknown := [name for name in given if name not in known]:
                raise ConfigError(f"{unknown[0]!r} is not one of {', '.join(known)}")
        self.heads = nn.ModuleDict(heads)
        self.tails = nn.ModuleDict({name: Tails(value) for name, value in (dof or {}).items()})

    def forward(self, log: HasContext) -> dict[str, Tensor]:
        covariances = {name: head(log.context.get(name)) for name, head in self.heads.items() if log.count(name)}
        return covariances | {f"{name}_dof": tails() for name, tails in self.tails.items() if log.count(name)}

"""A head for each noise source, as one module."""

from collections.abc import Mapping, Sequence

from torch import Tensor, nn

from noisecov.errors import ConfigError, DataError
from noisecov.heads.constant import Cholesky, Diagonal, Fixed, Tails
from noisecov.heads.context import context_of, feature_names
from noisecov.heads.features import HasContext
from noisecov.sensors import MEASURED, SENSORS


class NoiseModel(nn.Module):
    """Maps a Log to the covariances that InEKF takes.

    `heads` is keyed by noise source. Each is called with its source's extra columns, followed by the built-in features
    that `features` names for it, in the head's own dtype and on its device; or with None if there are neither.
    `dof` gives "position" or "odometry" a Student-t likelihood, whose degrees of freedom are learned from that initial
    value; the head then gives its scale matrix.
    """

    def __init__(
        self,
        heads: Mapping[str, nn.Module],
        dof: Mapping[str, float] | None = None,
        features: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__()
        for given, known in ((heads, SENSORS), (dof or {}, MEASURED), (features or {}, heads)):
            if unknown := [name for name in given if name not in known]:
                raise ConfigError(f"{unknown[0]!r} is not one of {', '.join(known)}")
        if wrong := [name for name, head in heads.items() if not isinstance(head, nn.Module)]:
            raise ConfigError(f"the {wrong[0]} head must be a torch.nn.Module, not {type(heads[wrong[0]]).__name__}")
        self.heads = nn.ModuleDict(heads)
        self.tails = nn.ModuleDict({name: Tails(value) for name, value in (dof or {}).items()})
        self.features = {name: feature_names(name, names) for name, names in (features or {}).items()}

    def forward(self, log: HasContext) -> dict[str, Tensor]:
        covariances = {name: self._covariance(log, name, head) for name, head in self.heads.items() if log.count(name)}
        return covariances | {f"{name}_dof": tails() for name, tails in self.tails.items() if log.count(name)}

    def _covariance(self, log: HasContext, source: str, head: nn.Module) -> Tensor:
        if isinstance(head, Diagonal | Cholesky | Fixed):
            return head(None)
        rows, like = context_of(log, source, self.features.get(source, ())), next(head.parameters(), None)
        try:
            return head(rows if rows is None or like is None else rows.to(like))
        except DataError as error:
            raise DataError(f"{source}: {error}") from None

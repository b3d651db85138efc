"""The DataModule: logs to train on, to stop on and to test on."""

from collections.abc import Sequence

from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from noisecov.errors import ConfigError
from noisecov.filter.log import Log


class LogData(LightningDataModule):
    """A batch is a list of Logs. Each process gets its share of every batch, so their number changes no result."""

    def __init__(self, train: Sequence[Log], validation: Sequence[Log] = (), test: Sequence[Log] = ()) -> None:
        super().__init__()
        self.train, self.validation, self.test = list(train), list(validation), list(test)
        if not self.train or not all(isinstance(log, Log) for log in (*self.train, *self.validation, *self.test)):
            raise ConfigError("LogData takes lists of Logs, and at least one to train on")

    def train_dataloader(self) -> DataLoader[Log]:
        return self._loader(self.train)

    def _loader(self, logs: list[Log]) -> DataLoader[Log]:
        rank, processes = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return DataLoader(logs, batch_sampler=[list(range(rank, len(logs), processes))], collate_fn=list)  # type: ignore[arg-type]

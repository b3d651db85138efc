"""The progress bar, and the checkpoint after every epoch."""

from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from rich import progress
from rich.console import Console


class Checkpointer(Callback):
    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)


class Progress(Callback):
    """Shows what the module last recorded. A fit's length is not known beforehand, so the bar pulses."""

    def __init__(self, title: str) -> None:
        columns = progress.BarColumn(20), progress.TextColumn("{task.fields[state]}"), progress.TimeElapsedColumn()
        self.bar = progress.Progress(title, *columns, console=Console(stderr=True), refresh_per_second=4)
        self.task = self.bar.add_task(title, total=None, state="")

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        step, metrics = getattr(pl_module, "latest", (0, dict[str, float]()))
        shown = {"loss/objective": "loss", "loss/validation": "validation", "gradient_norm": "gradient"}
        parts = [f"{label} {metrics[name]:.6g}" for name, label in shown.items() if name in metrics]
        self.bar.update(self.task, state="  ".join([f"pass {step}", *parts]))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.update(self.task, total=1, completed=1)
        self.on_exception(trainer, pl_module, None)

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException | None) -> None:
        if self.bar.live.is_started:
            self.bar.stop()

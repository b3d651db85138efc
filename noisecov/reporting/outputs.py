"""The files that a run leaves. result.json comes last, so that it marks a finished run."""

from pathlib import Path

from lightning.pytorch.loggers import TensorBoardLogger

from noisecov.reporting import result
from noisecov.reporting.findings import Findings
from noisecov.reporting.trajectory import write_trajectory
from noisecov.storage import write_json

TRAJECTORY = "trajectory.txt"
FILES = (TRAJECTORY,)


def write_all(findings: Findings, folder: Path, logger: TensorBoardLogger, *, report: bool) -> None:
    write_trajectory(findings, folder / TRAJECTORY)
    scores = {
        f"test_{when}/{name}": value for when, each in findings.result["test"].items() for name, value in each.items()
    }
    logger.log_metrics({tag: value for tag, value in scores.items() if value is not None}, findings.fit.passes)
    logger.finalize("success")
    write_json(folder / result.NAME, findings.result)

"""The files that a run leaves. result.json comes last, so that it marks a finished run."""

from pathlib import Path

import numpy as np
from lightning.pytorch.loggers import TensorBoardLogger

from noisecov.reporting import exports, result
from noisecov.reporting.findings import Findings
from noisecov.reporting.page import page
from noisecov.reporting.plots import tracks
from noisecov.reporting.plots.canvas import Pixels, png
from noisecov.reporting.trajectory import write_trajectory
from noisecov.storage import atomic, write_json, write_text

TRAJECTORY, PLOT, REPORT = "trajectory.txt", "trajectory.png", "report.html"
FILES = (TRAJECTORY, PLOT, REPORT, exports.FOLDER)


def write_all(findings: Findings, folder: Path, logger: TensorBoardLogger, *, report: bool) -> None:
    """Without `report` there is no page, plot or export."""
    write_trajectory(findings, folder / TRAJECTORY)
    scores = {
        f"test_{when}/{name}": value for when, each in findings.result["test"].items() for name, value in each.items()
    }
    logger.log_metrics({tag: value for tag, value in scores.items() if value is not None}, findings.fit.passes)
    if report:
        figures = exports.figures_of(findings.result, findings.settings, findings.recording)
        exports.write_exports(figures, folder / exports.FOLDER)
        if panels := tracks.panels(findings):
            _write_plot(np.hstack(list(panels.values())), folder / PLOT, logger, findings.fit.passes)
        write_text(folder / REPORT, page(findings, panels))
    logger.finalize("success")
    write_json(folder / result.NAME, findings.result)


def _write_plot(pixels: Pixels, path: Path, logger: TensorBoardLogger, step: int) -> None:
    with atomic(path) as file:
        file.write(png(pixels))
    logger.experiment.add_image("trajectory", pixels, step, dataformats="HWC")

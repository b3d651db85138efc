"""All that a finished fit has to say, gathered once for result.json, the table and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from noisecov.data.recording import Recording
from noisecov.errors import NumericalError
from noisecov.filter.estimate import Estimate
from noisecov.filter.inekf import InEKF
from noisecov.filter.log import Log
from noisecov.objectives import unsupervised
from noisecov.reporting import metrics
from noisecov.reporting.result import FORMAT
from noisecov.reporting.verdicts import verdicts
from noisecov.sensors import SENSORS, SUPERVISORS
from noisecov.training.datamodule import LogData
from noisecov.training.figures import summarise
from noisecov.training.fitting import Fit
from noisecov.training.parameters import Parameters


@dataclass(frozen=True)
class Stretch:
    """A span's logs, filtered with the initial noise and with the fitted. Either list is empty if the filter failed."""

    logs: list[Log]
    before: list[Estimate]
    after: list[Estimate]


@dataclass(frozen=True)
class Findings:
    """`result` is the content of result.json. `test` has no logs when nothing was held out."""

    result: dict[str, Any]
    settings: Mapping[str, Any]
    recording: Recording
    fit: Fit
    calibration: Stretch
    test: Stretch


@torch.no_grad()
def gather(
    settings: Mapping[str, Any],
    recording: Recording,
    spans: Mapping[str, tuple[float, float] | None],
    data: LogData,
    initial: InEKF,
    fitted: InEKF,
    fit: Fit,
) -> Findings:
    failures: list[str] = []
    calibration, test = (_stretch(logs, initial, fitted, failures) for logs in (data.train, data.test))
    noise = _noise(initial, fitted, data, fit, recording)
    scores = {
        name: _score(test.logs, estimates) for name, estimates in (("before", test.before), ("after", test.after))
    }
    known = {name: np.array(entry["covariance"]) for name, entry in noise.items() if entry["learned"]}
    if all(name in recording.truth for name in noise if name not in SUPERVISORS):
        true = {name: torch.tensor(recording.truth[name]).square().diag() for name in noise if name not in SUPERVISORS}
        scores["truth"] = _score(test.logs, _filtered(fitted, test.logs, [], true))
    result = {
        "format": FORMAT,
        "status": fit.status,
        "passes": fit.passes,
        "objective": settings["objective"],
        "likelihood": settings["likelihood"],
        "loss": fit.losses[-1][1],
        "noise": noise,
        "test": scores,
        "wasserstein": metrics.wasserstein_error(known, recording.truth),
        "spans": {name: span and list(span) for name, span in spans.items()},
        "imu_rate": float(1 / np.median(np.diff(recording.imu.times))),
        "warnings": [*recording.warnings, *failures],
        "notes": list(recording.notes),
    }
    result["warnings"] += verdicts(result, fitted)
    return Findings(result, settings, recording, fit, calibration, test)


def _stretch(logs: Sequence[Log], initial: InEKF, fitted: InEKF, failures: list[str]) -> Stretch:
    logs = [unsupervised(log) for log in logs]
    return Stretch(logs, _filtered(initial, logs, failures), _filtered(fitted, logs, failures))


def _filtered(filter: InEKF, logs: list[Log], failures: list[str], covariances: Any = None) -> list[Estimate]:
    compiled = InEKF(filter.noise, bias=filter.bias)
    try:
        return compiled(logs, covariances) if logs else []
    except NumericalError as error:
        failures.append(f"The filter failed on the test span, whose figures are left out: {error}.")
        return []


def _score(logs: list[Log], estimates: list[Estimate]) -> metrics.Metrics:
    return metrics.score(logs, estimates) if estimates else dict.fromkeys(metrics.NAMES)


def _noise(initial: InEKF, fitted: InEKF, data: LogData, fit: Fit, recording: Recording) -> dict[str, dict[str, Any]]:
    """Psi is listed only where it was learned."""
    logs = [*data.train, *data.validation, *data.test]
    before, after = summarise(initial, logs), summarise(fitted, logs)
    learned = {name.split(".")[2] for name in Parameters(fitted).named if name.startswith("noise.heads.")}
    found = {}
    for name in (name for name in SENSORS if name in after and (name in learned or name not in SUPERVISORS)):
        unknown = [None] * SENSORS[name].size
        low, high, at_most = fit.intervals.get(name, (unknown,) * 3)
        found[name] = {
            "unit": SENSORS[name].unit,
            "std": after[name].diagonal().sqrt().tolist(),
            "low": low,
            "high": high,
            "at_most": at_most,
            "covariance": after[name].tolist(),
            "dof": after[f"{name}_dof"].item() if f"{name}_dof" in after else None,
            "learned": name in learned,
            "initial": before[name].diagonal().sqrt().tolist(),
            "truth": recording.truth[name].tolist() if name in recording.truth else None,
        }
    return found

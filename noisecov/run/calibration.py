"""The main job: read, fit, test and report."""

import copy
import hashlib
import logging
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.loggers import TensorBoardLogger

from noisecov.errors import NumericalError
from noisecov.filter.inekf import InEKF
from noisecov.filter.threads import one_torch_thread
from noisecov.objectives import OBJECTIVES
from noisecov.reporting import outputs
from noisecov.reporting.findings import Findings, gather
from noisecov.reporting.replay import Stretch, replay
from noisecov.reporting.result import NAME as RESULT
from noisecov.run.folder import CONFIG, EVENTS, begin_or_resume, claimed, folder_of
from noisecov.run.heads import has_networks
from noisecov.run.models import build_filter, set_imu_floors
from noisecov.run.remarks import with_remarks
from noisecov.run.settings import Settings, configure
from noisecov.run.sources import Source, batched, load_source
from noisecov.training import checkpoints
from noisecov.training.distributed import kept_local
from noisecov.training.fitting import fit_heads
from noisecov.training.fullbatch import Fit, choose_method
from noisecov.training.network import choose_regimen
from noisecov.training.stages import CHECKPOINTS, Plan
from noisecov.training.trainer import Setup, is_first_process, trainer_options
from noisecov.values import choice, flag, whole

_FILES = (checkpoints.NAME, *CHECKPOINTS, EVENTS, *outputs.FILES)
_logger = logging.getLogger("noisecov")


def calibrate(*overrides: str) -> dict[str, Any]:
    """What `python -m noisecov.train` does with these overrides, but quietly. Returns the content of result.json."""
    return run(configure(["progress=false", *overrides]))


def run(settings: Settings) -> dict[str, Any]:
    """Under DDP all processes fit, and the first alone writes and returns the result."""
    options = trainer_options(settings["trainer"])
    first = is_first_process(options)
    with (
        one_torch_thread(),
        claimed(settings, RESULT, (CONFIG, *_FILES)) if first else nullcontext(folder_of(settings)) as folder,
    ):
        try:
            return _run(settings, folder, options, first)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"To resume, repeat the command with out={folder}") from None


def _run(settings: Settings, folder: Path, options: dict[str, Any], first: bool) -> dict[str, Any]:
    objective, report = choice("objective", settings["objective"], OBJECTIVES), flag("report", settings["report"])
    optimizer = dict(settings["optimizer"])
    method = choose_method(optimizer.pop("name"), objective, optimizer)
    regimen = choose_regimen({key: value for key, value in settings["network"].items() if key != "batch_size"})
    torch.manual_seed(whole("seed", settings["seed"]))
    bias = flag("filter.bias", settings["filter"]["bias"])
    split = has_networks(settings["head"])
    source = load_source(settings["data"], bias=bias, supervised=objective == "full", split=split)
    data = batched(source.split or source.data, settings)
    filter = build_filter(settings, [*source.data.train, *data.test], source.data.train)
    if flag("imu_floor", settings["imu_floor"]):
        set_imu_floors(filter, source.data.train)
    initial = copy.deepcopy(filter)
    if first and begin_or_resume(folder, settings, _fingerprint(source, filter), _FILES):
        _logger.info("Resuming the unfinished run in %s.", folder)

    logger = TensorBoardLogger(folder, EVENTS, version="", default_hp_metric=False)
    setup = Setup(folder / checkpoints.NAME, logger, flag("progress", settings["progress"]), kept_local(options))
    plan = Plan(objective, method, regimen, setup, numeric=settings["gradient"] == "numeric")
    try:
        fit = fit_heads(filter, source.data, data, plan)
    except NumericalError as error:  # the log's warnings are its likeliest cause, and would otherwise be lost
        raise NumericalError(f"{error}. {' '.join(source.recording.warnings)}".rstrip()) from None
    if not first:
        return {}
    if fit.validation_losses:
        checkpoints.save(filter, folder)
    findings = _findings(settings, source, initial, filter, fit)
    outputs.write_all(findings, folder, logger, report=report)
    for name in CHECKPOINTS:
        (folder / name).unlink(missing_ok=True)
    return findings.result


def _findings(settings: Settings, source: Source, initial: InEKF, fitted: InEKF, fit: Fit) -> Findings:
    """All logs decide the figures and the warnings. The trajectory and the plots are of the main log."""
    spans = {"calibrate": source.calibrate, "test": source.test}
    spans |= {"validation": source.validation} if fit.validation_losses else {}
    findings = gather(settings, with_remarks(source, settings, initial, fit), spans, source.data, initial, fitted, fit)
    if len(source.own) == len(source.data.train):
        return findings
    logs, everything = findings.calibration.logs[: len(source.own)], findings.calibration
    runs = (initial, everything.before), (fitted, everything.after)
    replays = (replay(filter, logs) if logs and succeeded else None for filter, succeeded in runs)
    return replace(findings, calibration=Stretch(logs, *replays))


def _fingerprint(source: Source, filter: InEKF) -> str:
    """Of the measurements and the initial noise, rounded so that another machine's rounding seldom shows."""
    tensors = list(filter.state_dict().values())
    for log in source.data.train:
        tensors += [value for value in vars(log).values() if isinstance(value, torch.Tensor)]
        tensors += log.context.values()
    digest = hashlib.sha256()
    for tensor in tensors:
        digest.update(
            (tensor.detach().as_subclass(torch.Tensor).cpu().double().round(decimals=6) + 0.0).numpy().tobytes()
        )
    return digest.hexdigest()[:16]

"""From the `data` settings to a checked Recording, and the Logs of its calibration and test spans."""

import inspect as signatures
import logging
from dataclasses import replace
from typing import Any, NamedTuple

from hydra.utils import get_method

from noisecov.data.checks import inspect
from noisecov.data.loop_screen import screen_loops
from noisecov.data.recording import Recording
from noisecov.data.start import align
from noisecov.errors import ConfigError, DataError
from noisecov.filter.log import Log
from noisecov.filter.preparation import make_logs
from noisecov.run.settings import Settings, configure
from noisecov.training.datamodule import LogData
from noisecov.values import flag, number, numbers

Span = tuple[float, float]

_CALIBRATION_SHARE = 0.7
_SHORTEST_TEST = 1.0  # s
_SUPERVISION = ("supervise", "max_keyframes", "groundtruth_period")
_COMMON = ("reader", "calibrate", "test", "loop_std", "groundtruth_std", "gravity", *_SUPERVISION)


class Source(NamedTuple):
    """The recording's notes and warnings include those of its spans."""

    recording: Recording
    data: LogData
    calibrate: Span
    test: Span | None


def load_logs(*overrides: str) -> LogData:
    """The Logs that `python -m noisecov.train` would use with these overrides, as `.train` and `.test`."""
    settings = configure(overrides)
    source = load_source(settings["data"], bias=flag("filter.bias", settings["filter"]["bias"]))
    for warning in source.recording.warnings:
        logging.getLogger("noisecov").warning(warning)
    return source.data


def read_recording(settings: Settings) -> Recording:
    """With warnings of likely mistakes, its ground truth levelled, and its false loop closures dropped."""
    reader, gravity = get_method(settings["reader"]), number("data.gravity", settings["gravity"], 0.0, 1000.0)
    arguments = {key: value for key, value in settings.items() if key not in _COMMON}
    try:
        signatures.signature(reader).bind(**arguments)
    except TypeError as error:
        raise ConfigError(f"this data source {error}") from None
    recording = reader(**arguments)
    if recording.truth and gravity != recording.gravity:
        raise ConfigError(f"a simulated IMU feels {recording.gravity} m/s^2, so data.gravity cannot be changed")
    return screen_loops(align(inspect(replace(recording, gravity=gravity))))


def load_source(settings: Settings, *, bias: bool, supervised: bool = True) -> Source:
    recording = read_recording(settings)
    (calibrate, test), warnings = choose_spans(recording, settings["calibrate"], settings["test"]), []
    supervision: dict[str, Any] = {key: settings[key] for key in _SUPERVISION}
    if not supervised or (recording.truth and recording.loops is None and supervision["supervise"] == ["loops"]):
        supervision["supervise"] = []
    train, held_out = make_logs(recording, calibrate, bias=bias, **supervision), list[Log]()
    for name in supervision["supervise"] or ():
        if not any(log.count(name) for log in train):
            warnings.append(f"No {name} fall in the calibration span, so they supervise nothing.")
    if test:
        try:
            held_out = make_logs(recording, test, bias=bias, supervise=[])
        except DataError as error:
            if settings["test"] is not None:
                raise
            test = None
            warnings.append(f"Nothing is held out to test on. {error}")
    if test and test[0] < calibrate[1] and calibrate[0] < test[1]:
        warnings.append("The test span overlaps the calibration span, so its figures are not held out.")
    notes = tuple(dict.fromkeys(note for log in (*train, *held_out) for note in log.notes))
    recording = replace(recording, notes=notes, warnings=(*recording.warnings, *warnings))
    return Source(recording, LogData(train, test=held_out), calibrate, test)


def choose_spans(recording: Recording, calibrate: Any, test: Any) -> tuple[Span, Span | None]:
    """A span that is not given is the source's own, or else the longer of the two stretches that the other leaves."""
    end = float(recording.imu.times[-1])
    calibrate, test = _span("data.calibrate", calibrate, end), _span("data.test", test, end)
    if calibrate is None and "calibrate" in recording.spans:
        return recording.spans["calibrate"], test or recording.spans.get("test")
    if calibrate is None:
        first, last = _measured(recording)
        calibrate = _rest(test, end) if test else (0.0, first + _CALIBRATION_SHARE * (last - first))
    return calibrate or (0.0, end), test or (calibrate and _rest(calibrate, end))


def _measured(recording: Recording) -> Span:
    """From the first fix or odometry frame to the last, as far as the IMU covers them."""
    stamps = [stream.times for stream in (recording.position, recording.odometry) if stream and len(stream.times)]
    end = float(recording.imu.times[-1])
    first, last = min((times[0] for times in stamps), default=0.0), max((times[-1] for times in stamps), default=end)
    # Sensors start and stop a moment apart; only a stream that misses much of the IMU's time moves the split.
    return (float(first) if first > 0.1 * end else 0.0), (float(last) if last < 0.9 * end else end)


def _span(name: str, value: Any, end: float) -> Span | None:
    if value is None:
        return None
    first, last = numbers(name, value, (2,)).tolist()
    if not first < last or first >= end or last <= 0:
        raise ConfigError(
            f"{name} must be [t0, t1] with t0 < t1, in seconds of a log that runs from 0 to {end:.6g} s, not {value}"
        )
    return max(first, 0.0), min(last, end)


def _rest(span: Span, end: float) -> Span | None:
    first, last = (span[1], end) if end - span[1] >= span[0] else (0.0, span[0])
    return (first, last) if last - first >= _SHORTEST_TEST else None

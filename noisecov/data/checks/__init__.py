"""Look for mistakes in a log that a fit would hide as noise."""

from dataclasses import replace

from noisecov.data.checks.overlap import check_overlap
from noisecov.data.recording import Recording

__all__ = ["inspect"]


def inspect(recording: Recording) -> Recording:
    """The log with a warning for each likely mistake. Raises DataError where calibration is hopeless."""
    return replace(recording, warnings=(*recording.warnings, *check_overlap(recording)))

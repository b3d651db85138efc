"""Readers: tables, GNSS logs, bags and calibration files in, a Recording out."""

from noisecov.data.readers.bag import read_bag
from noisecov.data.readers.calibration import read_initial_noise
from noisecov.data.readers.files import read_files

__all__ = ["read_bag", "read_files", "read_initial_noise"]

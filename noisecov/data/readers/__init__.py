"""Readers: tables, GNSS logs, bags and calibration files in, a Recording out."""

from noisecov.data.readers.files import read_files

__all__ = ["read_files"]

"""Look for mistakes in a log that a fit would hide as noise."""

from noisecov.data.checks.inspection import inspect

__all__ = ["inspect"]

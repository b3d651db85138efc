"""Find the state that the filter starts from."""

from noisecov.data.start.initial import align, find_start

__all__ = ["align", "find_start"]

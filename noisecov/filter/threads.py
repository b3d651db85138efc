"""Keeping BLAS's threads out of the way of small products, where they would only spin against torch's."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

SMALLEST_THREADED = 800  # rows


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(rows: int) -> Iterator[None]:
    """One thread for matrices with few rows, and the user's own setting for the rest."""
    limited = [(library, library.get_num_threads()) for library in _libraries()] if rows < SMALLEST_THREADED else []
    limited = [(library, before) for library, before in limited if before != 1]
    for library, _ in limited:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, before in limited:
            library.set_num_threads(before)

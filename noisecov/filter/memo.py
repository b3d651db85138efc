"""Keeping what was worked out from constant tensors, from one pass to the next."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad

T = TypeVar("T")


def is_variable(tensor: Tensor) -> bool:
    """Whether autograd follows it, backward or forward."""
    return tensor.requires_grad or forward_ad.unpack_dual(tensor).tangent is not None


class Memo:
    """It compares the numbers themselves: a version counter misses edits through `.data` or a NumPy view."""

    def __init__(self) -> None:
        self.numbers: list[bytes | None] | None = None
        self.kept: dict[str, Any] = {}
        self.variables: set[str] = set()

    def renew(self, tensors: dict[str, Tensor], check: Callable[[], None]) -> None:
        """If a constant has changed, or has become a variable, checks them all again and forgets everything."""
        plain = {name: tensor.as_subclass(Tensor) for name, tensor in tensors.items()}
        variables = {name for name, tensor in plain.items() if is_variable(tensor)}
        numbers = [None if name in variables else t.double().numpy(force=True).tobytes() for name, t in plain.items()]
        if numbers != self.numbers:
            check()
            self.numbers, self.kept, self.variables = numbers, {}, variables

    def get(self, key: str, build: Callable[[], T], sources: Iterable[str] = ()) -> T:
        """`sources` names the tensors that `build` reads and that may be variables."""
        if not self.variables.isdisjoint(sources):
            return build()
        if key not in self.kept:
            with torch.inference_mode(False):  # or a later pass with gradients could not use it
                self.kept[key] = build()
        return self.kept[key]

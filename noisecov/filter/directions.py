"""The directions that forward mode follows: how the covariances move with each parameter behind them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from noisecov.errors import ConfigError
from noisecov.kernels.products import Array

MOST_NUMBERS = 100_000_000


def leaves(tensors: Sequence[Tensor]) -> list[Tensor]:
    """The tensors that a backward pass from these would leave a `.grad` in."""
    nodes = [torch.autograd.graph.get_gradient_edge(tensor).node for tensor in tensors if tensor.requires_grad]
    seen = set(nodes)
    nodes = list(dict.fromkeys(nodes))
    for node in nodes:
        for parent, _ in node.next_functions:
            if parent is not None and parent not in seen:
                seen.add(parent)
                nodes.append(parent)
    return [node.variable for node in nodes if hasattr(node, "variable")]


def directions(tensors: Sequence[Tensor], parameters: Sequence[Tensor]) -> list[Array]:
    """Each tensor's derivative in each of the parameters' numbers, which index a new first axis.

    A backward pass is linear in its seed, so differentiating it in the seed gives a forward derivative.
    """
    count = sum(parameter.numel() for parameter in parameters)
    if count * (count + sum(tensor.numel() for tensor in tensors)) > MOST_NUMBERS:
        raise ConfigError(f"{count} parameters are too many for the derivative filter here: use gradient=reverse")
    found = [np.zeros((count, *tensor.shape)) for tensor in tensors]
    moving = [k for k, tensor in enumerate(tensors) if tensor.requires_grad]
    if not moving:
        return found
    with torch.enable_grad():
        seeds = [torch.zeros_like(tensors[k], requires_grad=True) for k in moving]
        pulled = torch.autograd.grad(
            [tensors[k] for k in moving], parameters, seeds, create_graph=True, materialize_grads=True
        )
        flat = torch.cat([part.reshape(-1).double() for part in pulled])
    basis = torch.eye(count, dtype=flat.dtype, device=flat.device)
    pushed = torch.autograd.grad(flat, seeds, basis, retain_graph=True, is_grads_batched=True, allow_unused=True)
    for k, derivative in zip(moving, pushed, strict=True):
        if derivative is not None:
            found[k] = derivative.cpu().numpy()
    return found

"""Checkpoints: in Lightning's layout, with only tensors and plain containers, so that opening one runs no code.

The keys `noisecov` and `state_dict` are the format that later versions keep reading; the others only serve a resume.
What a head's weights mean is part of it, so a change to a head or a built-in feature needs a new FORMAT.
"""

import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins import CheckpointIO
from torch import nn

from noisecov.errors import ConfigError, DataError
from noisecov.filter.inekf import InEKF
from noisecov.heads.bounds import Bounds
from noisecov.heads.constant import Cholesky, Diagonal, Fixed, Isotropic
from noisecov.heads.mlp import ContextMLP
from noisecov.heads.model import NoiseModel
from noisecov.sensors import SENSORS
from noisecov.storage import atomic, check_format

FORMAT = 1
NAME = "checkpoint.ckpt"
_HEADS: dict[str, Any] = {"fixed": Fixed, "isotropic": Isotropic, "diagonal": Diagonal, "cholesky": Cholesky}


def describe(filter: InEKF) -> dict[str, Any]:
    """What it takes to build the filter again. A head that is not ours is only named."""
    found = {"format": FORMAT, "bias": filter.bias, "linearisations": filter.linearisations}
    if not isinstance(filter.noise, NoiseModel):
        return found
    heads = {name: _describe_head(head) for name, head in filter.noise.heads.items()}
    frozen = [name for name, parameter in filter.named_parameters() if not parameter.requires_grad]
    features = {name: list(names) for name, names in filter.noise.features.items()}
    return found | {"heads": heads, "tails": list(filter.noise.tails), "features": features, "frozen": frozen}


def _describe_head(head: Any) -> dict[str, Any]:
    if type(head) is ContextMLP and type(head.base) in _HEADS.values():
        return {"kind": "mlp", "base": _describe_head(head.base), "inputs": head.inputs, "hidden": head.hidden}
    kind = next((name for name, known in _HEADS.items() if type(head) is known), None)
    if kind is None:
        return {"kind": "custom", "class": type(head).__qualname__}
    if kind == "fixed":
        return {"kind": kind}
    bounds = {name: None if value is None else float(value) for name, value in asdict(head.bounds).items()}
    return {"kind": kind, "bounds": bounds} | ({"blocks": len(head.log_std)} if kind == "isotropic" else {})


def _build_head(source: str, kind: str, **arguments: Any) -> Any:
    if kind == "mlp":
        rows = torch.ones(1, arguments["inputs"])
        return ContextMLP(_build_head(source, **arguments["base"]), rows, arguments["hidden"])
    if "bounds" in arguments:
        arguments["bounds"] = Bounds(**arguments["bounds"])
    return _HEADS[kind](torch.ones(SENSORS[source].size), **arguments)


def read(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:  # torch does not verify the checksums that it writes
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(damaged)
        content = torch.load(path, map_location="cpu", weights_only=True)
    except OSError as error:
        raise DataError.at(path, None, error.strerror or "it is damaged") from None
    except Exception:  # neither reader keeps to a family of errors
        raise DataError.at(path, None, "it is damaged, or holds more than tensors and plain containers") from None
    check_format(path, content.get("noisecov") if isinstance(content, dict) else None, "checkpoint", FORMAT)
    return content


def save(filter: InEKF, path: str | PathLike[str]) -> None:
    """Writes a filter whose noise is a NoiseModel, for `load` to rebuild."""
    if not isinstance(filter, InEKF) or not isinstance(filter.noise, NoiseModel):
        raise ConfigError("save takes an InEKF whose noise is a NoiseModel; store any other by its state_dict")
    state = {f"filter.{name}": value for name, value in filter.state_dict().items()}
    try:
        SafeIO().save_checkpoint({"noisecov": describe(filter), "state_dict": state}, _file(path))
    except OSError as error:
        raise DataError.at(path, None, f"cannot be written: {error.strerror}") from None


def _file(path: str | PathLike[str]) -> Path:
    return Path(path) / NAME if Path(path).is_dir() else Path(path)


def load(path: str | PathLike[str], heads: Mapping[str, nn.Module] | None = None) -> InEKF:
    """The trained filter of a run's folder or checkpoint, ready to call on a Log.

    A checkpoint names no code to run, so pass a new instance of each head of your own in `heads`.
    """
    file, heads = _file(path), dict(heads or {})
    content = read(file)
    with _blamed(file):
        stored = content["noisecov"]
        unknown = [name for name in heads if name not in stored["heads"]]
        needed = {
            n: head["class"] for n, head in stored["heads"].items() if head["kind"] == "custom" and n not in heads
        }
    if unknown:
        raise ConfigError(f"{file} has no {unknown[0]!r} head; it has {', '.join(stored['heads'])}")
    for name, kind in needed.items():
        raise ConfigError(f"{file}: the {name} head is a {kind}, which is not ours: pass heads={{{name!r}: ...}}")
    with _blamed(file), torch.random.fork_rng([]):  # a new network draws its weights
        built = {n: heads[n] if n in heads else _build_head(n, **head) for n, head in stored["heads"].items()}
        noise = NoiseModel(built, dict.fromkeys(stored["tails"], 5.0), stored["features"])
        filter = InEKF(noise, bias=stored["bias"], linearisations=stored["linearisations"])
        filter.load_state_dict({name.removeprefix("filter."): value for name, value in content["state_dict"].items()})
        for name in stored["frozen"]:
            filter.get_parameter(name).requires_grad_(False)
    if lost := [name for name, parameter in filter.named_parameters() if parameter.isnan().any()]:
        raise DataError.at(file, None, f"{lost[0]} holds NaN")
    return filter.eval()


@contextmanager
def _blamed(file: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise DataError.at(file, None, f"its heads cannot be rebuilt: {type(error).__name__}: {cause}") from None


class SafeIO(CheckpointIO):
    """Atomic writes, and reads that run no code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        torch.save(checkpoint, buffer := io.BytesIO())
        if foreign := torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(buffer.getvalue())):
            raise ConfigError(
                f"a checkpoint holds only tensors and plain containers, and a head's state has a {min(foreign)}"
            )
        with atomic(Path(path)) as file:
            file.write(buffer.getvalue())

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        content = read(Path(path))
        if "optimizer_states" not in content:
            raise DataError.at(path, None, "it holds a finished model, not a fit to resume: choose another out")
        return content

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)

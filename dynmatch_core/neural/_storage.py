"""The policy file: a ``.npz`` archive of plain numbers with a header in JSON.

Version 1 holds ``header`` (UTF-8 bytes), ``history``, ``blocks``, ``weights_0``, ``weights_1``, ...
and each array of a `Market`, stacked over the regimes.
"""

import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ..errors import InputError
from ..model.market import Market
from ._network import Network, count_inputs

FORMAT, VERSION = "dynmatch-policy", 1
MAX_BYTES = 2**30
_HISTORY = ["step", "loss", "bellman", "first_order"]
_MARKET = (
    "surplus",
    "scale_men",
    "scale_women",
    "kernel_men",
    "kernel_women",
    "entry_men",
    "entry_women",
    "discount",
)
_DAMAGE = (
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)

Contents = tuple[dict[str, Market], tuple[float, float], pd.DataFrame, dict[str, Any], Network]


def _path(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file is {file!r}. Give a path, such as 'policy.npz'.")
    path = Path(file).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'policy.npz'}.")
    return path


def write(
    file: Any,
    markets: Mapping[str, Market],
    totals: tuple[float, float],
    history: pd.DataFrame,
    settings: Mapping[str, Any],
    network: Network,
) -> None:
    """Write beside the target, then rename, so that a failure cannot harm an older file."""
    path = _path(file).resolve()
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, then save again.")
    first = next(iter(markets.values()))
    header = {
        "format": FORMAT,
        "version": VERSION,
        "regimes": list(markets),
        "types_men": first.types_men,
        "types_women": first.types_women,
        "totals": totals,
        "layers": len(network.weights),
        "value_unit": network.value_unit,
        "settings": dict(settings),
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "history": history[_HISTORY].to_numpy(float),
        "blocks": network.blocks.numpy(),
        **{f"weights_{i}": weight.numpy() for i, weight in enumerate(network.weights)},
        **{name: np.array([getattr(m, name) for m in markets.values()]) for name in _MARKET},
    }
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as stream:
            np.savez_compressed(stream, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(file: Any) -> Contents:
    """The checked contents of a policy file, in the order of `Policy`'s fields."""
    path = _path(file)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the path that Policy.save wrote to.")
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                header = _header(archive)
                if header["version"] == VERSION:
                    return _contents(archive, header)
        except _DAMAGE as error:
            raise InputError(
                f"{path} is damaged or is not a dynmatch policy ({error}). Load a file that "
                "Policy.save wrote, or train the policy again."
            ) from None
    raise InputError(
        f"{path} is a policy in format {header['version']!r}, and this release reads format "
        f"{VERSION}. Upgrade dynmatch."
    )


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    if (size := sum(item.file_size for item in archive.infolist())) > MAX_BYTES:
        raise ValueError(f"it unpacks to {size / 2**30:,.1f} GB, and the limit is 1 GB")
    header = json.loads(_array(archive, "header").tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError("its header is that of another kind of file")
    return header


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f"it has no {name}")
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in "fu" or math.prod(shape) * dtype.itemsize > MAX_BYTES:
            raise ValueError(f"its {name} is not an array of plain numbers within the limit")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _contents(archive: zipfile.ZipFile, header: dict[str, Any]) -> Contents:
    types = {side: header[side] for side in ("types_men", "types_women")}
    stacked = {name: _array(archive, name) for name in _MARKET}
    markets = {
        str(regime): Market(**{name: stacked[name][i] for name in _MARKET}, **types)
        for i, regime in enumerate(header["regimes"])
    }
    x, y = stacked["surplus"].shape[1:]
    blocks = _array(archive, "blocks").astype(float)
    weights = [_array(archive, f"weights_{i}").astype(float) for i in range(header["layers"])]
    widths = [count_inputs(x + y, blocks.shape[1], len(markets)), *(w.shape[1] for w in weights)]
    fits = all(w.shape == (a + 1, b) for w, a, b in zip(weights, widths, widths[1:], strict=False))
    if not (markets and fits and widths[-1] == x * y + 1 and blocks.shape[:-1] == (x + y,)):
        raise ValueError("its layers do not fit together")
    low, high = map(float, header["totals"])
    value_unit = float(header["value_unit"])
    if not all(np.isfinite(part).all() for part in (*weights, blocks, np.r_[high, value_unit])):
        raise ValueError("its network holds NaN or infinity")
    history = pd.DataFrame(_array(archive, "history"), columns=_HISTORY).astype({"step": int})
    settings = dict(header["settings"])
    if not 0 < low <= high or history.empty or not {"steps", "first_order"} <= set(settings):
        raise ValueError("its record of training is incomplete")
    tensors = tuple(map(torch.from_numpy, weights))
    network = Network(tensors, torch.from_numpy(blocks), (x, y), value_unit)
    return markets, (low, high), history, settings, network

"""The policy file: a ``.npz`` archive of plain numbers with a header in JSON.

It holds ``header`` (UTF-8 bytes), ``history``, ``blocks``, ``weights_0``, ``weights_1``, ... and
the arrays of a `Market`, stacked over the regimes. `FORMATS` lists those arrays for each version.
"""

import itertools
import json
import math
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from .. import _checks
from ..errors import InputError
from ..model.market import Market
from ._economy import FORMATS, LABELS, LATEST, lost_fields, refuse_unknown_fields
from ._network import Network, count_inputs

KIND = "dynmatch-policy"
MAX_BYTES = 2**30
_HISTORY = ["step", "loss", "bellman", "first_order"]

Markets = Mapping[str, Market]
Contents = tuple[Markets, tuple[float, float], pd.DataFrame, Mapping[str, Any], Network]


def _path(file: Any) -> Path:
    path = _checks.path("file", file)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'policy.npz'}.")
    return path


def write(file: Any, contents: Contents) -> None:
    """Write beside the target, then rename, so that a failure cannot harm an older file."""
    markets, totals, history, settings, network = contents
    path = _path(file).resolve()
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, then save again.")
    refuse_unknown_fields(markets)
    # The first format that holds these markets whole is the one that most releases read.
    version = min(
        version
        for version, kept in FORMATS.items()
        if not any(lost_fields(market, kept) for market in markets.values())
    )
    first = next(iter(markets.values()))
    header = {
        "format": KIND,
        "version": version,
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
    }
    for name in FORMATS[version]:
        arrays[name] = np.array([getattr(market, name) for market in markets.values()])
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
                if header["version"] <= LATEST:
                    return _contents(archive, header)
        except MemoryError:
            raise
        except Exception as error:  # on damaged bytes, zipfile and NumPy raise a dozen kinds
            raise InputError(
                f"{path} is damaged or is not a dynmatch policy ({error}). Load a file that "
                "Policy.save wrote, or train the policy again."
            ) from None
    raise InputError(
        f"{path} is a policy in format {header['version']!r}, and this release reads formats "
        f"up to {LATEST}. Upgrade dynmatch."
    )


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    if (size := sum(item.file_size for item in archive.infolist())) > MAX_BYTES:
        raise ValueError(f"it unpacks to {size / 2**30:,.1f} GB, and the limit is 1 GB")
    header = json.loads(_array(archive, "header").tobytes())
    if not isinstance(header, dict) or header.get("format") != KIND:
        raise ValueError("its header is that of another kind of file")
    if not isinstance(header.get("version"), int) or header["version"] < 1:
        raise ValueError("its header has no version")
    return header


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """One array. Its own header is checked first, as that decides how much is allocated."""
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
    markets = _markets(archive, header)
    network = _network(archive, header, markets)
    low, high = map(float, header["totals"])
    history = pd.DataFrame(_array(archive, "history"), columns=_HISTORY).astype({"step": int})
    settings = dict(header["settings"])
    described = isinstance(settings.get("steps"), int) and "first_order" in settings
    if not (0 < low <= high < math.inf and len(history) and described):
        raise ValueError("its record of training is incomplete")
    return markets, (low, high), history, settings, network


def _markets(archive: zipfile.ZipFile, header: dict[str, Any]) -> Markets:
    """Each regime's market. A field that is newer than the file's format takes its default."""
    version, regimes = header["version"], header["regimes"]
    for name in FORMATS[LATEST]:
        if name not in FORMATS[version] and f"{name}.npy" in archive.namelist():
            raise ValueError(f"it has {name}, which is not part of its format, {version}")
    stacked = {name: _array(archive, name) for name in FORMATS[version]}
    if {len(part) for part in stacked.values()} != {len(set(regimes))}:
        raise ValueError("it does not have one market for each regime")
    labels = {name: header[name] for name in LABELS}
    return {
        str(regime): Market(**{name: part[i] for name, part in stacked.items()}, **labels)
        for i, regime in enumerate(regimes)
    }


def _network(archive: zipfile.ZipFile, header: dict[str, Any], markets: Markets) -> Network:
    x, y = next(iter(markets.values())).surplus.shape
    blocks = _array(archive, "blocks").astype(float)
    weights = [_array(archive, f"weights_{i}").astype(float) for i in range(header["layers"])]
    value_unit = float(header["value_unit"])
    # Each layer takes what the one before puts out, and has one more row for its bias.
    widths = [count_inputs(x + y, blocks.shape[1], len(markets)), *(w.shape[1] for w in weights)]
    chained = [w.shape for w in weights] == [(a + 1, b) for a, b in itertools.pairwise(widths)]
    if not (chained and widths[-1] == x * y + 1 and blocks.shape[:-1] == (x + y,)):
        raise ValueError("its layers do not fit together")
    if not all(np.isfinite(part).all() for part in (*weights, blocks, np.array(value_unit))):
        raise ValueError("its network holds NaN or infinity")
    tensors = tuple(map(torch.from_numpy, weights))
    return Network(tensors, torch.from_numpy(blocks), (x, y), value_unit)

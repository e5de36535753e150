"""An agent's file: a NumPy `.npz` archive of plain arrays, with a JSON header. Nothing in it is pickled.

Version 2 added the number of layers and the observation statistics. Version 3 added tables and told parameters.
"""

import contextlib
import dataclasses
import json
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from baselines.agents.bins import BinTable
from baselines.agents.settings import Settings
from baselines.agents.told import Told
from cbm_envs import ids
from cbm_envs.core import checks, files

FORMAT_VERSION = 3
MAX_BYTES = 500_000_000


def write(path: files.PathLike, fields: Mapping[str, Any], overwrite: bool) -> None:
    """Write the fields of an `Agent`."""
    model = fields["model"]
    told = fields["told"]
    header = {
        "format_version": FORMAT_VERSION,
        "model": type(model).__name__,
        "parameters": dataclasses.asdict(model),
        "algorithm": fields["algorithm"],
        "settings": fields["settings"].as_dict(),
        "seed": fields["seed"],
        "steps": fields["steps"],
        "layers": len(fields["layers"]),
        "scaled": fields["scaling"] is not None,
        "resolutions": [table.resolution for table in fields["tables"]],
        "told": None if told is None else dataclasses.asdict(told),
    }
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
    for i, (weights, biases) in enumerate(fields["layers"]):
        arrays[f"weights_{i}"] = weights
        arrays[f"biases_{i}"] = biases
    for i, table in enumerate(fields["tables"]):
        arrays[f"keys_{i}"] = table.keys
        arrays[f"actions_{i}"] = table.actions
    if fields["scaling"] is not None:
        arrays["slopes"], arrays["offsets"] = fields["scaling"]
    with files.atomic(path, overwrite) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


@contextlib.contextmanager
def reading(path: files.PathLike) -> Iterator[dict[str, Any]]:
    """Give the fields of the `Agent` in a file. Whatever fails in the block is reported as a fault of that file."""
    file = files.check_readable(path, MAX_BYTES)
    try:
        _check_members(file)
        with np.load(file, allow_pickle=False) as arrays:
            fields = _fields_of(path, arrays)
        yield fields
    except (checks.InputError, PermissionError):
        raise
    except Exception as error:  # zipfile and NumPy have many ways to fail on one wrong bit
        raise checks.InputError(f"{path} is not an agent saved by cbm-envs, or is damaged ({error})") from None


def _check_members(path: files.PathLike) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        checks.integer(f"the unpacked size of {path}", unpacked_size, 0, MAX_BYTES)
        damaged_member = archive.testzip()  # NumPy may stop reading before the checksum
    if damaged_member:
        raise zipfile.BadZipFile(f"{damaged_member} fails its checksum")


def _fields_of(path: files.PathLike, arrays: Any) -> dict[str, Any]:
    header = json.loads(str(arrays["header"]))
    files.check_version(path, header["format_version"], FORMAT_VERSION)
    settings = Settings.from_dict(header["settings"])
    layer_count = header.get("layers", len(settings.layers) + 1)
    tables = [
        BinTable(resolution, arrays[f"keys_{i}"], arrays[f"actions_{i}"])
        for i, resolution in enumerate(header.get("resolutions", []))
    ]
    return {
        "model": ids.model_named(header["model"], header["parameters"]),
        "algorithm": header["algorithm"],
        "settings": settings,
        "seed": header["seed"],
        "steps": header["steps"],
        "layers": [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(layer_count)],
        "scaling": (arrays["slopes"], arrays["offsets"]) if header.get("scaled") else None,
        "tables": tables,
        "told": Told(**header["told"]) if header.get("told") else None,
    }

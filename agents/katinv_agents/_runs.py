"""Run folders: `run.json` and `weights.npz`, and `checkpoint.npz` until the run ends. No pickle."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from katinv_agents._agent import Agent
from katinv_gym import InputError, make_problem
from katinv_gym._core import files
from katinv_gym._core.files import PathLike

FORMAT = 1
RECORD, WEIGHTS, CHECKPOINT = "run.json", "weights.npz", "checkpoint.npz"
MAX_BYTES = 2**28
# What makes two runs the same run.
CONFIG_KEYS = ("env", "params", "algo", "settings", "seed", "steps", "warm_start")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file causes into one clear error."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError("it is larger than the limit of 256 MiB")
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing: {path.parent} is not a whole run folder") from None
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (
        *(OSError, ValueError, TypeError, AttributeError, IndexError, EOFError, RuntimeError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from None


def pack(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    return content.getvalue()


def unpack(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise InputError("it unpacks to more than the limit of 256 MiB")
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        return dict(stored)


def read_record(folder: PathLike) -> dict[str, Any]:
    path = Path(folder, RECORD)
    with reading(path):
        record = json.loads(path.read_bytes())
        version = record["format"]
        if version == FORMAT and (lacking := {*CONFIG_KEYS, "finished", "curve"} - set(record)):
            raise KeyError(min(lacking))
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}, and this release reads {FORMAT}: upgrade")
    return record


def differences(record: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    return [key for key in CONFIG_KEYS if record[key] != config[key]]


def write_finished(folder: Path, record: Mapping[str, Any], weights: bytes) -> None:
    """The record goes last, so a folder that calls itself finished is whole."""
    files.write(folder / WEIGHTS, weights, overwrite=True)
    ending = {"finished": True, "weights_sha256": hashlib.sha256(weights).hexdigest()}
    files.write(folder / RECORD, files.json_text({**record, **ending}), overwrite=True)
    (folder / CHECKPOINT).unlink(missing_ok=True)


def load_run(folder: PathLike) -> Agent:
    """The agent of a finished run. It needs neither torch nor pickle."""
    record, path = read_record(folder), Path(folder, WEIGHTS)
    if not record["finished"]:
        raise InputError(f"the run in {folder} was interrupted: train it again with --resume")
    with reading(path):
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != record.get("weights_sha256"):
            raise InputError(f"its checksum is not the one in {RECORD}")
        weights = unpack(content)
    with reading(Path(folder, RECORD)):
        problem = make_problem(record["env"], **record["params"])
        agent = Agent(problem, weights, record)
        outputs = problem.action_count or problem.action_size
        if (len(agent._centre), len(agent._layers[-1][1])) != (problem.observation_size, outputs):
            raise InputError("its problem does not fit the weights")
    return agent

"""Saving and loading results: a NumPy `.npz` archive with a JSON manifest, and no pickle."""

import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxregime.errors import InputError
from jaxregime.numerics.module import Saveable
from jaxregime.results.encoding import decode, encode

FORMAT_VERSION = 2
MAX_BYTES = 4_000_000_000


class Saves(Saveable):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxregime.load` opens."""
        save(self, path)


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write beside `path` and then rename, so that a failure leaves any old file whole."""
    arrays = pack(result)
    target = Path(os.path.realpath(Path(path).expanduser()))
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if os.path.exists(partial):
            partial.unlink()


def pack(result: object) -> dict[str, np.ndarray]:
    """The members of an archive."""
    arrays = {}
    manifest = {"format": "jaxregime", "version": FORMAT_VERSION, "content": encode(result, arrays)}
    return arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)}


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def load(path: str | os.PathLike[str]) -> Any:  # noqa: ANN401  The file decides, as in `np.load`.
    """Open any result that was written by its `save`. No code in the file runs.

    Args:
        path: The file, from this release or an earlier one.

    Returns:
        What was saved, such as a `Fit`, `Posterior`, `League`, `Policy` or `Backtest`.

    Raises:
        InputError: The file is missing or damaged, or comes from a newer release.

    Examples:
        >>> import jaxregime as jr
        >>> jr.estimators.RiskMetrics().fit(jr.example_returns()).save("fit.npz")
        >>> jr.load("fit.npz").returns.equals(jr.example_returns())
        True
    """
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise InputError(f"{path} unpacks to over the limit of {MAX_BYTES / 1e9:g} GB.")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            manifest = json.loads(arrays["manifest"].tobytes())
            if manifest["version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in format {manifest['version']}, from a newer jaxregime; this one "
                    f"reads up to format {FORMAT_VERSION}. Upgrade jaxregime."
                )
            return decode(manifest["content"], arrays)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own kinds
        raise InputError(
            f"{path} is truncated or damaged, or was not saved by jaxregime "
            f"({type(error).__name__}: {error}). Copy or save it again."
        ) from error

"""The folder of compiled programs that the commands share between runs."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import cast

MOST_BYTES = 500_000_000
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def cache_compilations() -> None:
    """Keep compiled programs between runs. Without a folder that it can write to, a run is only
    slower."""
    import jax

    from jaxregime.numerics import programs

    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        folder = Path(chosen)
    else:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxregime"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "://" not in (chosen or ""):
        # A folder that the user chose may hold other projects' programs.
        trim(folder / "programs" if chosen else folder, MOST_BYTES)
        programs.keep_in(folder / "programs")
        _drop_damaged_entries(folder)


def trim(folder: Path, most_bytes: int) -> None:
    """Delete the files that have gone unused longest, until the rest fit."""
    with contextlib.suppress(OSError):  # Another run may be doing the same.
        files = {path: path.stat() for path in folder.rglob("*") if path.is_file()}
        excess = sum(status.st_size for status in files.values()) - most_bytes
        for path in sorted(files, key=lambda path: max(files[path].st_atime, files[path].st_mtime)):
            if excess <= 0:
                break
            path.unlink()
            excess -= files[path].st_size


def _drop_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, but writes a new one only once that is gone."""
    show_others = cast(Callable, warnings.showwarning)

    def show(message: Warning | str, *more: object) -> None:
        if not (found := _UNREADABLE.match(str(message))):
            return show_others(message, *more)
        with contextlib.suppress(OSError):
            for path in folder.glob(f"{glob.escape(found[1])}-*cache"):
                path.unlink()
        return None

    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = show

"""Where a kernel's machine code is kept, and the check that it is still whole.

Each fingerprint has a folder, in which numba writes its files. numba trusts what it finds there, and a
damaged file can crash the process or give wrong numbers. So each file that numba writes gets a *seal*, an
empty file named after its checksum. A file without its seal is deleted, and the kernel is compiled again.
"""

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

# numba takes the folder from a setting of the whole process.
_SETTING_LOCK = threading.Lock()


def cache_root() -> Path:
    """``NUMBA_CACHE_DIR`` if it is set, or else the user's cache folder."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("linksim")).absolute()


def cached_dispatcher(function: Callable[..., Any], options: dict[str, Any], folder: Path) -> Any | None:
    """numba's form of ``function``, cached in ``folder``. None if the cache cannot be there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _delete_unsealed(folder)
    except OSError:
        warn_of_no_cache(folder.parent)
        return None
    with _SETTING_LOCK:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            # The function has no source file.
            return None
        finally:
            numba.config.CACHE_DIR = users_folder
    # numba may fall back to __pycache__, where no fingerprint would keep stale code out.
    return dispatcher if Path(dispatcher.stats.cache_path).is_relative_to(folder) else None


def seal(folder: Path) -> None:
    """Vouch for the files that numba has just written."""
    with suppress(OSError):
        for file in _numba_files(folder):
            _seal_of(file).touch()


def holds_code(folder: Path) -> bool:
    """Whether a compilation has ended in a kernel's folder."""
    return any(folder.glob("*/*.seal"))


@cache
def warn_of_no_cache(root: Path) -> None:
    """Say once why each start is slow."""
    logging.getLogger("linksim").warning(
        "compiled kernels cannot be kept in %s, so each process compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        root,
    )


def _delete_unsealed(folder: Path) -> None:
    for file in _numba_files(folder):
        # Another process may have deleted it first.
        with suppress(FileNotFoundError):
            if not _seal_of(file).exists():
                file.unlink()


def _numba_files(folder: Path) -> list[Path]:
    """The indexes (.nbi) and the machine code (.nbc)."""
    return list(folder.glob("*/*.nb[ic]"))


def _seal_of(file: Path) -> Path:
    checksum = hashlib.sha256(file.name.encode() + file.read_bytes()).hexdigest()
    return file.with_name(f"{checksum[:32]}.seal")

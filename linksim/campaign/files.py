"""Writes that leave either the whole new file or the old one."""

import os
import tempfile
import uuid
from pathlib import Path

from linksim.core.errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        temporary.replace(path)
    except PermissionError as error:
        reason = f"{error.strerror} (if it is open in a program such as Excel, close it)"
        raise PermissionError(error.errno, reason, os.fspath(path)) from None
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def check_folder(folder: Path) -> None:
    """Find out now, without making anything, whether results can be written to a folder."""
    try:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink()
        )
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write results to {str(folder)!r}: {error.strerror}") from None

"""Moving staged files and folders into place on a local disk."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import time
import zlib

from seisxr.io.files import owners
from seisxr.io.files.sources import STORE_MARK

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)  # seconds
_ACCESS_LISTS = ("system.posix_acl_access", "system.posix_acl_default")


def hidden_name(path: str, ending: str) -> str:
    """Give a new name beside a path or URL. Patterns and folders skip it."""
    folder, name = _split(path)
    return f"{folder}.{name[:100]}.{owners.new_tag()}.{ending}"


def fixed_name(path: str, ending: str) -> str:
    """Give a hidden name beside a path or URL that is the same in every process."""
    folder, name = _split(path)
    if len(name) > 100:
        name = f"{name[:100]}{zlib.crc32(os.fsencode(name)):x}"
    return f"{folder}.{name}.{ending}"


def _split(path: str) -> tuple[str, str]:
    cut = max(path.rfind("/"), path.rfind(os.sep)) + 1
    return path[:cut], path[cut:]


def replace(source: str, destination: str) -> None:
    """Rename, and try again: Windows refuses while a reader or a virus scanner has a file open."""
    for pause in _PAUSES:
        try:
            return os.replace(source, destination)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, destination)


def place_new(staged: str, path: str, undo: contextlib.ExitStack) -> None:
    """Give a file or folder a name, or raise FileExistsError. An empty folder gives way."""
    if os.path.isdir(staged):
        try:
            with contextlib.suppress(FileNotFoundError):
                os.rmdir(path)
            replace(staged, path)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.ENOTDIR):
                raise FileExistsError(path) from None
            raise
        return
    try:
        os.link(staged, path)
    except OSError:  # the name is taken, or the disk has no hard links
        open(path, "xb").close()
        undo.callback(os.remove, path)
        replace(staged, path)
    else:
        undo.callback(os.remove, path)


def set_aside(path: str, undo: contextlib.ExitStack) -> str:
    """Hide a file or folder, and give its new name."""
    aside = hidden_name(path, "old")
    replace(path, aside)
    undo.callback(replace, aside, path)
    return aside


def remove(path: str) -> None:
    """Remove a file or folder of our own, as far as possible, even if it is read-only."""
    with contextlib.suppress(OSError):
        if os.path.islink(path) or not os.path.isdir(path):
            os.remove(path)
            return
        for folder, _, _ in os.walk(path):
            with contextlib.suppress(OSError):
                os.chmod(folder, stat.S_IRWXU)
        shutil.rmtree(path, ignore_errors=True)


def copy_permissions(old: str, new: str, *, adding: int = 0) -> None:
    """Copy the mode, group, owner and access lists, as far as this user and disk allow."""
    status = os.stat(old)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    if hasattr(os, "setxattr"):
        for name in _ACCESS_LISTS:
            with contextlib.suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))
    with contextlib.suppress(PermissionError):
        os.chmod(new, stat.S_IMODE(status.st_mode) | adding)


def copy_store_permissions(old: str, new: str) -> None:
    """Make all folders like the old root, and all files like its metadata."""
    metadata = os.path.join(old, STORE_MARK)
    has_metadata = os.path.exists(metadata)
    for folder, _, names in os.walk(new, topdown=False):
        for name in names if has_metadata else ():
            copy_permissions(metadata, os.path.join(folder, name))
        copy_permissions(old, folder)

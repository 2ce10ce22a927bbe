"""Where the embedded Prefect server keeps its database. SQLite's write-ahead log does not work on a network share."""

import os
from pathlib import Path

import psutil

from heatrel.jobs.workspaces import short_name

# Prefixes of the file system types that are network shares.
SHARE_TYPES = ("nfs", "cifs", "smb", "afp", "9p", "ceph", "glusterfs", "lustre", "davfs", "sshfs", "vboxsf")


def is_on_share(path: Path) -> bool:
    """Say whether a path is on a network share."""
    path = path.resolve()  # on Windows this also turns a mapped drive into \\server\share
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    kind, options = (nearest.fstype.removeprefix("fuse."), nearest.opts.split(",")) if nearest else ("", [])
    return path.drive.startswith("\\\\") or kind.startswith(SHARE_TYPES) or "remote" in options


def prefect_home(folder: Path) -> tuple[Path, str | None]:
    """Choose the folder for Prefect's database. Returns it, and a note for the operator if a share is involved.

    It is PREFECT_HOME if that is set. Otherwise it is .prefect/ in `folder`, or a local folder if `folder` is on a
    share.
    """
    if stated := os.environ.get("PREFECT_HOME"):
        risk = f"PREFECT_HOME ({stated}) is on a network share, where its database can be damaged. Use a local disk."
        return Path(stated), risk if is_on_share(Path(stated)) else None
    if not is_on_share(folder):
        return folder.resolve() / ".prefect", None
    local = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    home = Path(local, "heatrel", f"prefect-{short_name(folder, 10)}")
    return home, f"{folder} is on a network share, so Prefect's database is kept in {home}."

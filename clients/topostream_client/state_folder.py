"""Where a bridge keeps its files, unless it is told."""

import os
import tempfile
from pathlib import Path

from topostream_client.connection import log
from topostream_client.spool import SpoolError


def default_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    usual = Path(state) / "topostream"
    if usual.is_absolute() and _is_ours(usual):
        return usual
    temporary = Path(tempfile.gettempdir()) / f"topostream-{os.getuid()}"
    if not _is_ours(temporary):
        raise SpoolError(f"cannot write to {usual}; give --spool a folder")
    log.warning("cannot write to %s, so the spool may not outlast a reboot; see --spool", usual)
    return temporary


def _is_ours(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK)
    except OSError:
        return False

"""Loads the Lua scripts in `lua/`.

A script declares the kinds of key that it is given, in order, in a line `-- keys: meta, log`.
These are the names in Redis; its local variables may be called anything. A line
`-- include NAME` is replaced by the functions of `NAME.lua`, which take their keys as arguments.
"""

import hashlib
import re
from importlib.resources import files

from topostream.store.keys import KINDS

_FOLDER = files("topostream.store") / "lua"


def _source(name: str) -> str:
    text = (_FOLDER / f"{name}.lua").read_text(encoding="utf-8")
    return re.sub(r"^-- include (\w+)$", lambda match: _source(match[1]), text, flags=re.MULTILINE)


def commands() -> set[str]:
    """The Redis commands that any script calls."""
    sources = (path.read_text(encoding="utf-8") for path in _FOLDER.iterdir())
    return {name for source in sources for name in re.findall(r"call\('([A-Z]+)'", source)}


class Script:
    """A Lua script, with its `source`, its `sha` and the kinds of its `keys`.

    Parameters
    ----------
    name : The file's name, without `.lua`.
    """

    def __init__(self, name: str) -> None:
        self.source = _source(name)
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
        declared = re.findall(r"^-- keys: (.+)$", self.source, flags=re.MULTILINE)
        self.keys = tuple(kind for line in declared for kind in re.findall(r"\w+", line))
        if not self.keys:
            raise ValueError(f"{name}.lua has no line that starts with '-- keys:'")
        if unknown := [kind for kind in self.keys if kind not in KINDS]:
            raise ValueError(f"{name}.lua declares {unknown[0]!r}, which is not a kind of key")

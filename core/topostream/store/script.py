"""The Lua scripts in `lua/`. Each names its keys in a line `local a, b = unpack(KEYS)`."""

import hashlib
import re
from importlib.resources import files

_FOLDER = files("topostream.store") / "lua"


def _source(name: str) -> str:
    text = (_FOLDER / f"{name}.lua").read_text(encoding="utf-8")
    return re.sub(r"^-- include (\w+)$", lambda match: _source(match[1]), text, flags=re.MULTILINE)


class Script:
    def __init__(self, name: str) -> None:
        self.source = _source(name)
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
        declared = re.search(r"local ([\w,\s]+?)\s*=\s*unpack\(KEYS[,)]", self.source)
        assert declared, f"{name}.lua does not name its keys"
        self.keys = tuple(re.findall(r"\w+", declared[1]))

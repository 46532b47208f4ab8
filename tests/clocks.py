"""A Redis server whose clock a test can set, through libfaketime. No other clock changes."""

import os
import shlex
from pathlib import Path

import pytest

from tests.harness import system_program

YEAR = 365 * 86_400


class SettableClock:
    """Writes `program`, in `folder`: the system's `redis-server` under this clock."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self._file = folder / "offset"
        self.set(0)
        variables = {
            # The C library's malloc goes before jemalloc, which asks the time as it starts.
            "LD_PRELOAD": f"{_library()} libc.so.6",
            "FAKETIME_TIMESTAMP_FILE": self._file,
            "FAKETIME_NO_CACHE": 1,
            "FAKETIME_DONT_FAKE_MONOTONIC": 1,
            "FAKETIME_DISABLE_SHM": 1,
        }
        command = [system_program("env"), *(f"{name}={value}" for name, value in variables.items())]
        self.program = folder / "redis-server"
        self.program.write_text(
            f'#!/bin/sh\nexec {shlex.join([*command, system_program("redis-server")])} "$@"\n'
        )
        self.program.chmod(0o755)

    def set(self, offset):
        """Make the server's time `offset` seconds ahead of the true one."""
        self.offset = offset
        fresh = self._file.with_suffix(".new")
        fresh.write_text(f"{offset:+d}\n")
        fresh.replace(self._file)


def _library():
    for path in Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)("libfaketime is not installed")

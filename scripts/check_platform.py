"""Exits with a message if the pinned dependencies have no wheels for this Python.

`scripts/setup` runs it before anything is installed.
"""

import platform
import sys


def problem(
    system: str, machine: str, python: tuple[int, int], os_version: tuple[int, ...]
) -> str | None:
    """Why topostream cannot be installed, or None.

    `python` is (major, minor). So is `os_version`: that of macOS, or on Linux that of glibc.
    It is () if there is none.
    """
    if system == "Darwin":
        if machine != "arm64":
            return (
                "numba has no wheel for Intel Macs. Use a Linux container or virtual machine; or on"
                " Apple silicon, a Python built for arm64"
            )
        return "numba needs macOS 12 or later" if os_version[:1] == (11,) else None
    if system != "Linux":
        return "it runs on Linux and macOS. On Windows, use WSL"
    if machine not in ("x86_64", "aarch64"):
        return f"it needs 64-bit x86 or ARM, and this is {machine}"
    if os_version < (2, 28):
        return "its dependencies need glibc 2.28 or later, which Alpine and older systems lack"
    if python > (3, 14):
        return "orjson has no wheel for this Python. Use Python 3.11 to 3.14"
    return None


def main() -> None:
    system = platform.system()
    libc, libc_version = platform.libc_ver()
    version = libc_version if libc == "glibc" else platform.mac_ver()[0]
    os_version = tuple(int(part) for part in version.split(".")[:2] if part.isdigit())
    # A 32-bit Raspberry Pi OS may run on a 64-bit kernel.
    machine = platform.machine() if sys.maxsize > 2**32 else "a 32-bit Python"
    reason = problem(system, machine, sys.version_info[:2], os_version)
    if reason:
        sys.exit(f"topostream cannot be installed with {sys.executable}: {reason}.")


if __name__ == "__main__":
    main()

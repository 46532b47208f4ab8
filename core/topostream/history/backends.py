"""The few file operations that history needs, on a folder and on S3. All of them block.

Paths are relative to the store's root, with slashes. Failures are raised as `OSError`.
"""

import contextlib
import errno
import os
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

# History stops short of the end of a disk that Redis may need for its log.
_SPARE_BYTES = 512 * 2**20
_SPARE_SHARE = 0.05


def spare_bytes(disk_size: int) -> float:
    """The room that history leaves on a disk."""
    return min(_SPARE_BYTES, _SPARE_SHARE * disk_size)


class Backend(Protocol):
    """A place for files. `name` may be shown; `is_remote` if each call is a round trip."""

    name: str
    is_remote: bool

    def open(self, path: str) -> Any:
        """The file, as a pyarrow `NativeFile` for reading."""

    def size(self, path: str) -> int | None:
        """None if there is no such file."""

    def write(self, path: str, data: bytes) -> None:
        """Store a file durably. After a failure, part of it may be there."""

    def move(self, source: str, target: str) -> None:
        """Replace `target` atomically and durably. If `source` is gone, that is no error."""

    def remove(self, path: str) -> None:
        """If the file is gone, that is no error."""

    def files(self, folder: str) -> dict[str, float]:
        """The path of each file at any depth below `folder`, with the time it was written."""

    def free_bytes(self) -> int | None:
        """None where there is no end to the room."""


class Folder:
    """A `Backend` in a local or mounted folder.

    Parameters
    ----------
    root : Created with the first file.
    """

    is_remote = False

    def __init__(self, root: Path) -> None:
        self.name = str(root)
        self._root = root

    def open(self, path: str) -> Any:
        import pyarrow as pa

        return pa.OSFile(str(self._root / path))

    def size(self, path: str) -> int | None:
        try:
            return (self._root / path).stat().st_size
        except FileNotFoundError:
            return None

    def write(self, path: str, data: bytes) -> None:
        target = self._root / path
        target.parent.mkdir(parents=True, exist_ok=True)
        disk = shutil.disk_usage(self._root)
        if data and disk.free - len(data) < spare_bytes(disk.total):
            raise OSError(errno.ENOSPC, f"its disk is nearly full, with {disk.free >> 20} MB free")
        with target.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        self._sync_folders(path)

    def move(self, source: str, target: str) -> None:
        (self._root / target).parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            (self._root / source).replace(self._root / target)
        # Also if another process moved it: that one may have died before it got here.
        self._sync_folders(target)

    def remove(self, path: str) -> None:
        (self._root / path).unlink(missing_ok=True)
        if path.endswith(".parquet"):
            with contextlib.suppress(OSError):
                for folder in Path(path).parents[:-1]:
                    (self._root / folder).rmdir()

    def files(self, folder: str) -> dict[str, float]:
        found = {}
        for parent, _, names in os.walk(self._root / folder, onerror=_unless_missing):
            for path in (Path(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    found[path.relative_to(self._root).as_posix()] = path.stat().st_mtime
        return found

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(self._root).free

    def _sync_folders(self, path: str) -> None:
        for folder in Path(path).parents:
            descriptor = os.open(self._root / folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _unless_missing(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


class Bucket:
    """A `Backend` on S3, or a server like it. Credentials are found as AWS's own tools find them.

    Parameters
    ----------
    root : The bucket, which must exist, and a prefix.
    options : `endpoint_override`, `region` and `scheme`, as pyarrow's `S3FileSystem` takes them.
    """

    is_remote = True

    def __init__(self, root: str, options: dict[str, str]) -> None:
        self.name = f"s3://{root}"
        self._root = root
        self._options = options

    @cached_property
    def _s3(self) -> Any:
        from pyarrow import fs

        variables = os.environ
        found = {
            "endpoint_override": variables.get("AWS_ENDPOINT_URL_S3")
            or variables.get("AWS_ENDPOINT_URL"),
            "region": variables.get("AWS_REGION") or variables.get("AWS_DEFAULT_REGION"),
        }
        options = found | self._options
        if not options["region"]:
            bucket = self._root.partition("/")[0]
            own_server = options["endpoint_override"]
            options["region"] = "us-east-1" if own_server else fs.resolve_s3_region(bucket)
        return fs.S3FileSystem(
            **options,
            connect_timeout=3,
            request_timeout=30,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
            # A small file is then one request, not a multipart upload.
            allow_delayed_open=True,
        )

    def open(self, path: str) -> Any:
        return self._s3.open_input_file(f"{self._root}/{path}")

    def size(self, path: str) -> int | None:
        try:
            with self.open(path) as file:
                return int(file.size())
        except FileNotFoundError:
            return None

    def write(self, path: str, data: bytes) -> None:
        with self._s3.open_output_stream(f"{self._root}/{path}", compression=None) as file:
            file.write(data)

    def move(self, source: str, target: str) -> None:
        try:
            self._s3.copy_file(f"{self._root}/{source}", f"{self._root}/{target}")
        except OSError:
            if self.size(source) is not None:
                raise
        self.remove(source)

    def remove(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._s3.delete_file(f"{self._root}/{path}")

    def files(self, folder: str) -> dict[str, float]:
        from pyarrow import fs

        below = fs.FileSelector(f"{self._root}/{folder}", allow_not_found=True, recursive=True)
        return {
            found.path.removeprefix(f"{self._root}/"): found.mtime_ns / 1e9
            for found in self._s3.get_file_info(below)
            if found.is_file
        }

    def free_bytes(self) -> int | None:
        return None

"""A real S3 server on loopback: SeaweedFS, with its telemetry off."""

import json
import os
import shutil
import socket
from pathlib import Path

import pytest

from tests.harness import Process, free_port, wait_for

_INSTALLED = Path(__file__).parents[2] / ".venv" / "seaweedfs" / "bin"
_KEY = "test-key"
_SECRET = "test-s3cret"


def _program():
    """Debian has no package of it, so without micromamba the tests skip, even in CI."""
    if found := shutil.which("weed", path=os.pathsep.join([str(_INSTALLED), os.environ["PATH"]])):
        return found
    could_install = os.environ.get("CI") and shutil.which("micromamba")
    return (pytest.fail if could_install else pytest.skip)(
        "SeaweedFS is not installed; see scripts/test"
    )


class S3Server(Process):
    """Has the bucket `plant`. A client with `variables` looks for nothing beyond this server."""

    def __init__(self, folder):
        program = _program()
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.variables = {
            "AWS_ACCESS_KEY_ID": _KEY,
            "AWS_SECRET_ACCESS_KEY": _SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        credentials = [{"accessKey": _KEY, "secretKey": _SECRET}]
        identity = {"name": "test", "credentials": credentials, "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        options = {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 64,
            "volume.max": 100,
            "s3": "true",
            "s3.config": folder / "s3.json",
            "s3.port": self.port,
            "s3.port.grpc": free_port(),
            "s3.port.iceberg": 0,
        }
        for part in ("master", "volume", "filer"):
            options |= {f"{part}.port": free_port(), f"{part}.port.grpc": free_port()}
        command = [program, "server", *(f"-{name}={value}" for name, value in options.items())]
        super().__init__(command, folder / "log", self.variables, cwd=folder)
        try:
            wait_for(self._takes_files, 60, pause=0.2)
        except BaseException:
            self.close()
            raise

    def address(self, prefix):
        return f"s3://plant/{prefix}?endpoint_override={self.endpoint}"

    def client(self):
        from pyarrow import fs

        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        return fs.S3FileSystem(
            access_key=_KEY,
            secret_key=_SECRET,
            region="us-east-1",
            endpoint_override=self.endpoint,
            allow_bucket_creation=True,
        )

    def _takes_files(self):
        assert self.process.poll() is None, self.log
        try:
            socket.create_connection(("127.0.0.1", self.port)).close()
            client = self.client()
            client.create_dir("plant")
            with client.open_output_stream("plant/ready") as file:
                file.write(b"yes")
        except OSError:
            return False
        return True

    def close(self):
        self.kill()

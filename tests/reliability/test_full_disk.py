"""`serve` on a real file system of 24 MB, mounted where only it can see it."""

import contextlib
import errno
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.harness import TOPOSTREAM, Service, wait_for
from tests.sockets import open_socket, receive
from topostream.schema import binary

MOUNT = 'mkdir -p "$0" && mount -t tmpfs -o size=24m tmpfs "$0" && exec "$@"'


class OnSmallDisk(Service):
    def start(self):
        prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", MOUNT, str(self.data_dir)]
        try:
            subprocess.run([*prefix, "true"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("this system gives no private mounts")
        self.command = [*prefix, *self.command]
        super().start()
        self.disk = Path(f"/proc/{self.process.pid}/root{self.data_dir}")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with contextlib.closing(OnSmallDisk(tmp_path_factory.mktemp("small"), "--workers", 0)) as own:
        yield own
    assert "Traceback" not in own.log, own.log


def test_a_full_disk_is_named_everywhere_and_service_resumes_with_room(service):
    def post():
        return service.http.post("/v1/streams/s/samples", content=block)

    block = binary.encode(["a"], np.ones((1000, 1)))
    stored = post().json()["accepted"]
    with pytest.raises(OSError, match=str(errno.ENOSPC)):
        (service.disk / "filler").write_bytes(bytes(32 * 2**20))
    for _ in range(3):
        refusal = post()
        assert refusal.status_code == 503
        assert "disk of the data folder is full" in refusal.json()["message"]

    # The server ended at the write that failed, and is back for reading.
    wait_for(lambda: service.http.get("/v1/streams/s").is_success)
    assert "disk" in service.http.get("/readyz").json()["message"]
    assert "disk of the data folder is full" in service.get("s")["notes"][0]
    with open_socket(service, "s/live?maps=false") as viewer:
        assert "disk" in receive(viewer)["stream"]["notes"][0]
    metrics = service.http.get("/metrics").text
    assert "topostream_disk_full 1" in metrics
    assert 'topostream_messages_refused_total{reason="disk_full"} 3' in metrics
    enter = ["nsenter", "--target", str(service.process.pid), "--user", "--mount"]
    command = [
        *enter,
        "--preserve-credentials",
        *TOPOSTREAM,
        "doctor",
        "--data-dir",
        service.data_dir,
    ]
    doctor = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (doctor.returncode, "is full" in doctor.stdout) == (1, True), doctor.stderr

    (service.disk / "filler").unlink()
    wait_for(lambda: post().is_success)
    assert service.get("s")["received"] == 2 * stored
    assert "topostream_disk_full 0" in service.http.get("/metrics").text


def test_the_servers_own_files_are_rewritten_before_they_fill_it(service):
    block = binary.encode(["a"], np.ones((20_000, 1)))
    for _ in range(100):
        reply = service.http.post("/v1/streams/passing/samples", content=block)
        assert reply.is_success, reply.text
        service.http.delete("/v1/streams/passing")
        wait_for(lambda: shutil.disk_usage(service.disk).free > 5 * 2**20, patience=30)

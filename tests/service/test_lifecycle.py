import signal
import socket
import subprocess
import sys

import psutil
import pytest

from tests.harness import TOPOSTREAM, wait_for
from tests.streams import simulated, undisturbed


def refusal(*arguments):
    """The one line that the command fails with."""
    command = [*TOPOSTREAM, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    return result.stderr


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_every_way_of_stopping_leaves_nothing_running_and_nothing_lost(start_service):
    values, t = simulated(1200, faults=[(790, 30, 1)])
    service = start_service()
    for part, number in enumerate([signal.SIGINT, signal.SIGKILL]):
        service.send("s", values[400 * part :][:400], t[400 * part :][:400])
        children = service.children()
        assert len(children) == 3
        service.process.send_signal(number)
        assert service.process.wait(120) == (-9 if number == signal.SIGKILL else 0)
        if number != signal.SIGKILL:
            assert not any(child.is_running() for child in children)
        service.start()
        wait_for(lambda children=children: all(map(ended, children)))
    service.send("s", values[800:], t[800:])
    assert (service.points("s"), service.get("s/incidents")["incidents"]) == undisturbed(values, t)
    children = service.children()
    assert service.stop() == 0
    assert not any(child.is_running() for child in children)
    assert "WARNING" not in service.log
    assert "Traceback" not in service.log


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}" in refusal("serve", "--port", port, "--data-dir", tmp_path / "data")
    assert not (tmp_path / "data").exists()


def test_a_data_folder_in_use(service):
    assert "in use" in refusal("serve", "--port", 0, "--data-dir", service.data_dir)


def test_a_newer_data_folder_is_refused_untouched(tmp_path):
    (tmp_path / "FORMAT").write_text("99\n")
    assert "format 99" in refusal("serve", "--port", 0, "--data-dir", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("FORMAT", "99\n")]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0"], "--token"),
        (["--token", ""], "not empty"),
        (["--read-token", "r"], "need --token"),
        (["--keep-for", "ages"], "--keep-for"),
        (["--webhook", "ftp://127.0.0.1"], "http://"),
        (["--redis-url", "127.0.0.1:1"], "redis://"),
    ],
)
def test_a_bad_flag(tmp_path, flags, cause):
    assert cause in refusal("serve", "--port", 0, "--data-dir", tmp_path, *flags)


def test_a_data_folder_too_deep_for_a_socket_still_works(start_service, tmp_path):
    service = start_service("--workers", 0, "--data-dir", tmp_path / ("deep " * 30))
    assert service.http.post("/v1/streams/s/samples", json={"a": 1}).json()["seq"] == 1


def test_the_api_and_the_command_do_not_load_numba():
    check = "import sys, topostream_service.runtime.app, topostream_service.cli\n"
    check += "sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)

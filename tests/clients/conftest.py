import contextlib
import getpass
import uuid

import pytest

from tests.harness import Process, free_port, system_program
from topostream_client import Client


@pytest.fixture
def name():
    """A stream name that no other test uses."""
    return f"s{uuid.uuid4().hex[:12]}"


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


class Mosquitto(Process):
    def __init__(self, folder, *lines):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}"]
        config += ["persistence true", f"persistence_location {folder}/"]
        (folder / "mosquitto.conf").write_text("\n".join([*config, *lines, ""]))
        command = [system_program("mosquitto"), "-c", folder / "mosquitto.conf"]
        super().__init__(command, folder / "mosquitto.log")

    def start(self):
        super().start()
        self.wait_for_line("running")


@pytest.fixture
def start_mosquitto(tmp_path):
    with contextlib.ExitStack() as running:

        def start(*config):
            broker = Mosquitto(tmp_path, *config)
            running.callback(broker.stop)
            return broker

        yield start


@pytest.fixture
def mosquitto(start_mosquitto):
    return start_mosquitto("allow_anonymous true")


@pytest.fixture(autouse=True)
def spools_stay_with_the_test(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

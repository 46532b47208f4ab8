"""Real processes for tests and benchmarks: the service, workers and Redis, all on loopback."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import httpx
import psutil
import pytest

TOPOSTREAM = [sys.executable, "-m", "topostream_service"]
# Generous, because a cold start compiles kernels. No test passes or fails by being quick.
PATIENCE = 240


def wait_for(condition, patience=PATIENCE, pause=0.05):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {patience} s")
        time.sleep(pause)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def system_program(*names):
    """The path of a program that pip cannot install. Without it a test skips, but not in CI."""
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    for name in names:
        if found := shutil.which(name, path=search):
            return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")


class Process:
    """A process whose output goes to a file."""

    def __init__(self, command, log, env=None, **options):
        self.command, self.log_path, self._options = [str(part) for part in command], log, options
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TOPOSTREAM_")}
        self._env = inherited | (env or {})
        self.start()

    def start(self):
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._env,
                **self._options,
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def wait_for_line(self, pattern):
        def look():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log_path.read_bytes()[self._log_start :].decode())
            assert match or not ended, f"it exited with {self.process.returncode}:\n{self.log}"
            return match

        return wait_for(look)

    def children(self, word=""):
        """The live child processes whose command line holds `word`."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                if child.status() != psutil.STATUS_ZOMBIE and word in " ".join(child.cmdline()):
                    found.append(child)
        return found

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def close(self):
        self.stop()


class Service(Process):
    """`topostream serve` on a port and in a folder of its own, which `start` uses again."""

    def __init__(self, folder, *flags, command="serve", env=None, python=None, **options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.data_dir = folder / "data"
        own = ["--port", self.port, "--data-dir", self.data_dir, "--workers", 1]
        token = flags[flags.index("--token") + 1] if "--token" in flags else None
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)
        program = [python, *TOPOSTREAM[1:]] if python else TOPOSTREAM
        super().__init__([*program, command, *own, *flags], folder / "log", env, **options)

    def start(self):
        super().start()
        try:
            self.wait_for_line("is ready at")
        except BaseException:
            self.stop()
            raise

    def close(self):
        self.http.close()
        self.stop()

    def get(self, path, **query):
        """The JSON at `path` under /v1/streams/."""
        response = self.http.get(f"/v1/streams/{path}", params=query)
        assert response.is_success, response.text
        return response.json()

    def send(self, name, values, t=None, channels=None):
        """Post an array in blocks and wait for its points."""
        channels = channels or [f"c{column}" for column in range(values.shape[1])]
        for start in range(0, len(values), 10_000):
            rows = slice(start, start + 10_000)
            table = [[None if v != v else v for v in row] for row in values[rows].tolist()]
            block = {"channels": channels, "rows": table}
            if t is not None:
                block["t"] = [float(time) for time in t[rows]]
            response = self.http.post(f"/v1/streams/{name}/samples", json=block)
            assert response.is_success, response.text
        return self.drained(name)

    def drained(self, name):
        """The stream, once nothing of it waits for a worker."""

        def look():
            response = self.http.get(f"/v1/streams/{name}")
            return response.is_success and not response.json()["backlog"] and response.json()

        return wait_for(look)

    def points(self, name, after=0, **query):
        """All the stream's points."""
        points = []
        while after is not None:
            page = self.get(f"{name}/points", after=after, limit=10_000, **query)
            points += page["points"]
            after = page["next"]
        return points

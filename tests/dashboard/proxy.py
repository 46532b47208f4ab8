"""A loopback proxy that serves the service under a path prefix, and whose line can be cut."""

import contextlib
import socket
import threading

PREFIX = "/behind/a/proxy"


class Proxy:
    def __init__(self, port):
        self._port, self._sockets, self._cut = port, [], False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}{PREFIX}"
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    @contextlib.contextmanager
    def cut(self):
        self._hang_up()
        yield
        self._cut = False

    def close(self):
        self._sockets.append(self._listener)
        self._hang_up()

    def _hang_up(self):
        with self._lock:
            self._cut = True
            while self._sockets:
                with self._sockets.pop() as each, contextlib.suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                with self._lock:
                    if self._cut:
                        near.close()
                        continue
                    far = socket.create_connection(("127.0.0.1", self._port))
                    self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=_pass_on, args=ends, daemon=True).start()


def _pass_on(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            if data.startswith(b"GET /"):
                # A request without the prefix gets a 404, which the browser's console reports.
                inside = f"GET {PREFIX}/".encode()
                data = b"GET /" + (data[len(inside) :] if data.startswith(inside) else data[4:])
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)

"""One loopback address in front of several servers, as a load balancer or a DNS name is."""

import contextlib
import socket
import socketserver
import threading


class Proxy(socketserver.ThreadingTCPServer):
    """Passes each new connection to the port `target`. Those already open stay where they are."""

    daemon_threads = True

    def __init__(self, target):
        self.target = target
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        address = ("127.0.0.1", self.server.target)
        with contextlib.suppress(OSError), socket.create_connection(address) as far:
            back = threading.Thread(target=_copy, args=[far, self.request], daemon=True)
            back.start()
            _copy(self.request, far)
            back.join()


def _copy(source, sink):
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)

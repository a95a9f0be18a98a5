"""http_server.py PORT: turns JSON orders into pages, with a thread for each connection."""

import json
import os
import signal
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    # Or each body would wait for the client to acknowledge the headers.
    disable_nagle_algorithm = True

    def do_POST(self) -> None:
        lines = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        lines.sort(key=lambda line: line["item"])
        rows = ("".join(f"<td>{value}</td>" for value in line.values()) for line in lines)
        page = "".join(f"<tr>{row}</tr>\n" for row in rows).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(page)))
        self.end_headers()
        self.wfile.write(page)

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Leaves the log to errors."""


class Server(ThreadingHTTPServer):
    # The default is less than the number of clients.
    request_queue_size = 64


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    Path("pid").write_text(f"{os.getpid()}\n")
    with Server(("127.0.0.1", int(sys.argv[1])), Handler) as server:
        Thread(target=server.serve_forever).start()
        signal.sigwait([signal.SIGTERM])
        server.shutdown()


main()

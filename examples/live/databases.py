"""A threaded service that opens a database for each request, and never closes one."""

import sqlite3
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

databases: list[sqlite3.Connection] = []


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        database = sqlite3.connect(":memory:")
        database.execute("create table page as select zeroblob(100000)")
        databases.append(database)
        self.send_response(204)
        self.end_headers()


ThreadingHTTPServer(("127.0.0.1", 8081), Handler).serve_forever()

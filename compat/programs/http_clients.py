"""http_clients.py PORT: eight clients post orders to http_server.py, and print checksums."""

import json
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

CLIENTS = 8
CONNECTIONS = 20
REQUESTS = 100


def order(number: int) -> bytes:
    lines = [
        {"item": f"item-{number * place % 997}", "count": place, "note": "x" * (number * place % 300)}
        for place in range(5 + number % 60)
    ]
    return json.dumps(lines).encode()


def client(number: int) -> int:
    orders = [order(number * REQUESTS + nth) for nth in range(REQUESTS)]
    checksum = 0
    for _ in range(CONNECTIONS):
        with closing(HTTPConnection("127.0.0.1", int(sys.argv[1]), timeout=60)) as connection:
            for body in orders:
                connection.request("POST", "/", body)
                response = connection.getresponse()
                if response.status != 200:
                    raise RuntimeError(f"status {response.status}")
                checksum = zlib.crc32(response.read(), checksum)
    return checksum


def main() -> None:
    with ThreadPoolExecutor(CLIENTS) as pool:
        print(*pool.map(client, range(CLIENTS)))
    print(CLIENTS * CONNECTIONS * REQUESTS, "responses")


main()

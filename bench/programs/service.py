"""Eight threads that each parse a request, render a page, and keep nothing of either."""

import json
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

WORKERS = 8
REQUESTS = 250
ALL_THERE = Barrier(WORKERS)


def request(number: int) -> bytes:
    lines = [
        {"item": f"item-{number * place % 997}", "count": place, "note": "x" * (number * place % 300)}
        for place in range(5 + number % 40)
    ]
    return json.dumps({"order": number, "lines": lines}).encode()


def respond(body: bytes) -> bytes:
    order = json.loads(body)
    lines = sorted(order["lines"], key=lambda line: line["item"])
    rows = ["".join(f"<td>{value}</td>" for value in line.values()) for line in lines]
    return f"<h1>{order['order']}</h1><tr>{'</tr><tr>'.join(rows)}</tr>".encode()


def work(worker: int) -> int:
    # Or the pool would give a thread that is done the work of one not yet started.
    ALL_THERE.wait()
    return sum(len(respond(request(worker * REQUESTS + nth))) for nth in range(REQUESTS))


def main() -> None:
    with ThreadPoolExecutor(WORKERS) as pool:
        print(sum(pool.map(work, range(WORKERS))))


main()

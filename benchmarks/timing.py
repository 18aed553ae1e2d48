"""Timing calls and processes, and printing tables."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def once(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def best(call: Callable[[], Any], seconds: float = 0.5, least: int = 2) -> float:
    """The shortest time of as many calls as fit into `seconds`."""
    times: list[float] = []
    while len(times) < least or sum(times) < seconds:
        times.append(once(call)[0])
    return min(times)


def best_in_turns(calls: Sequence[Callable[[], Any]], rounds: int = 7, seconds: float = 0.2) -> list[float]:
    """Each call's shortest time. They take turns, so that a busy spell of the machine hits all alike."""
    return [min(times) for times in zip(*[[best(call, seconds, 1) for call in calls] for _ in range(rounds)])]


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def ms(seconds: float) -> str:
    return f"{float(f'{1000 * seconds:.3g}'):,g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)

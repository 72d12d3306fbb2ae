"""A thread that does jobs in turn, for a caller that must not wait."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class JobThread:
    """Runs jobs one after another on its own thread."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._waiting: set[Callable[[], object]] = set()
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self._is_closed = False

    def submit(self, job: Callable[[], Result]) -> "Future[Result]":
        return self._thread.submit(job)

    def request(self, job: Callable[[], object]) -> None:
        """Have it done, unless it is waiting already. If it fails, `check` raises that."""
        with self._lock:
            if job not in self._waiting and not self._is_closed:
                self._waiting.add(job)
                self._thread.submit(self._do, job)

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        """Finish what is waiting, and take no more."""
        with self._lock:
            self._is_closed = True
        self._thread.shutdown()

    def _do(self, job: Callable[[], object]) -> None:
        with self._lock:
            self._waiting.remove(job)
        try:
            job()
        except Exception as error:
            self._failure = error

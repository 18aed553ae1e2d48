"""Work in the background, such as a run. A job ends when it is done, stopped, outdated or abandoned."""

import contextvars
import logging
import threading
import time
from collections.abc import Callable

from ..errors import BlockloopError, collected_warnings
from ..simulation.progress import Interrupted, watched_by
from .replies.documents import JobEnding, JobReport

# All in seconds.
LONGEST_WAIT = 0.2  # of a request for a job's end. A browser has few connections, so none is held for long.
GRACE = 0.5  # in which a stopped job may hand in what it has. Some stages, such as compiling, cannot be interrupted.
ABANDONED_AFTER = 10.0  # without a request for it

EXPECTED_ERRORS = (BlockloopError, OSError, MemoryError, RecursionError)


def message_of(error: BaseException) -> str:
    return str(error) or "There is not enough memory."  # A MemoryError has no text.


class Job:
    """Some work on one revision of a document's model, in a thread of its own."""

    def __init__(self, model_revision: int, work: Callable[[], object]) -> None:
        self.model_revision = model_revision
        self._label = ""
        self._share = 0.0
        self._value: object = None
        self._error = ""
        self._warnings: list[str] = []
        self._interruption: JobEnding | None = None
        self._interrupted_at = 0.0
        self._asked_at = time.monotonic()
        self._finished = threading.Event()
        # The context holds the folders that the request may read.
        threading.Thread(target=contextvars.copy_context().run, args=[self._do, work], daemon=True).start()

    @property
    def is_abandoned(self) -> bool:
        return time.monotonic() - self._asked_at > ABANDONED_AFTER

    def _do(self, work: Callable[[], object]) -> None:
        try:
            with watched_by(self._advance), collected_warnings() as self._warnings:
                self._value = work()
        except Interrupted:
            pass
        except EXPECTED_ERRORS as error:
            self._error = message_of(error)
        except Exception as error:
            logging.getLogger(__name__).exception("A job has failed.")
            self._error = f"This has failed unexpectedly: {error!r}. The editor's terminal has the details."
        finally:
            self._finished.set()

    def _advance(self, label: str, share: float) -> None:
        if self.is_abandoned:
            self.interrupt("stopped")
        if self._interruption:
            raise Interrupted
        if label and self._label in ("", "Simulating", label):  # A search's own runs do not count.
            self._label = label
            self._share = share

    def interrupt(self, reason: JobEnding) -> None:
        if not self._interruption and not self._finished.is_set():
            self._interrupted_at = time.monotonic()
            self._interruption = reason

    def wait(self, seconds: float) -> bool:
        """Wait at most this long for the thread to finish, and return whether it has."""
        return self._finished.wait(seconds)

    def report(self) -> JobReport:
        """Its outcome if that comes within a moment, and otherwise its progress."""
        self._asked_at = time.monotonic()
        ending: JobEnding | None = None
        if self.wait(LONGEST_WAIT):
            ending = self._interruption or ("failed" if self._error else "done")
        elif self._interruption:
            self.wait(max(self._interrupted_at + GRACE - time.monotonic(), 0))
            ending = self._interruption
        return {
            "modelRevision": self.model_revision,
            "ending": ending,
            "label": self._label,
            "share": self._share,
            "value": self._value if ending in ("done", "stopped") else None,
            "error": self._error,
            "warnings": list(self._warnings),
        }

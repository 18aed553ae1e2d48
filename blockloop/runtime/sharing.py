"""Sharing named jobs with a second process. Whichever is free takes the next, and claims it by creating a file."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from .process import usable_cores

Job = Callable[[int, str], None]  # a function of a module, which takes a setting and the job's name


def _claims(folder: str, name: str) -> bool:
    try:
        Path(folder, name).touch(exist_ok=False)
    except OSError:
        return False
    return True


def help_with(job: Job, setting: int, names: Sequence[str], folder: str) -> None:
    """The second process."""
    for name in names:
        if _claims(folder, name):
            job(setting, name)
    os._exit(0)  # The first one is waiting, and tidying up what the compiler has made takes a while.


class SharedWork:
    """A context that ends when the second process has, if there is one. That may fail, and so leave its jobs undone."""

    def __init__(self, job: Job, setting: int) -> None:
        self._job = job
        self._setting = setting
        self._folder = ""
        self._process: subprocess.Popen[bytes] | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def share(self, names: Sequence[str]) -> None:
        """Start the second process on these jobs, if that is possible and worth while."""
        is_python = Path(sys.executable or "").name.lower().startswith("python")  # An embedding program is not.
        if self._process or not (names and is_python and usable_cores() > 1):
            return

        with suppress(OSError):  # Without it, the work only takes longer.
            self._folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            code = (
                f"from {__name__} import help_with; from {self._job.__module__} import {self._job.__name__} as job; "
                f"help_with(job, {self._setting}, {list(names)}, {self._folder!a})"
            )
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            self._cleanup.callback(self._process.wait)
            self._cleanup.callback(self._process.kill)

    def claims(self, name: str) -> bool:
        """Whether this job is left to the caller."""
        return not self._process or _claims(self._folder, name)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            if self._process and not error:
                self._process.wait()

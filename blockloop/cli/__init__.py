"""The `blockloop` command. Exit status: 0 done, 1 the run or a requirement failed, 2 bad input."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from .. import __version__
from ..errors import BlockloopError, BlockloopWarning, SimulationError
from . import analysing, browsing, converting, designing, editing, identifying, running, verifying
from .printing import say

__all__ = ["main"]

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
COMMANDS = [
    *running.COMMANDS,
    *analysing.COMMANDS,
    *identifying.COMMANDS,
    *designing.COMMANDS,
    *verifying.COMMANDS,
    *converting.COMMANDS,
    *editing.COMMANDS,
    *browsing.COMMANDS,
]


@click.group(commands=COMMANDS)
@click.help_option("-h", "--help")
@click.version_option(__version__)
def program() -> None:
    """Simulate and analyse block diagrams. DIAGRAM is a JSON file, or a name that `blockloop list` shows."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}", err=True)


def _leave(message: object, status: int) -> NoReturn:
    say(str(message), err=True)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and turn its errors into messages and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    with warnings.catch_warnings():
        warnings.simplefilter("default", BlockloopWarning)
        warnings.showwarning = _show_warning
        try:
            program.main(arguments, "blockloop", standalone_mode=False, help_option_names=["-h", "--help"])
        except click.ClickException as error:
            error.show()
            sys.exit(BAD_INPUT)
        except click.Abort:
            _leave("Interrupted.", INTERRUPTED)
        except BlockloopError as error:
            _leave(error, FAILED if isinstance(error, SimulationError) else BAD_INPUT)
        except MemoryError:
            _leave("There is not enough memory. Record fewer values, or use fewer states.", FAILED)
        except OSError as error:
            _leave(error, FAILED)

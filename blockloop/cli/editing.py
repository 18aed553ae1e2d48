"""The command that starts the editor."""

import importlib.util
import threading
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import BlockloopError
from ..graph.reading import FOREIGN_READERS, load, stored_diagrams
from .printing import say

if TYPE_CHECKING:
    from ..editor.folder import Folder


def _document_key(diagram: str, folder: "Folder") -> str:
    """The editor's key for a file, a Simulink model or a stored diagram."""
    from ..editor.origins import FILE, SIMULINK, STORED

    path = Path(diagram)
    if path.exists():
        origin = SIMULINK if path.suffix.lower() in FOREIGN_READERS else FILE
        return f"{origin}:{folder.name_of(path)}"

    name = diagram.removesuffix(".json")
    if name not in stored_diagrams():
        load(diagram)  # This raises the error that says what is wrong.
    return f"{STORED}:{name}"


@click.command()
@click.argument("diagram", required=False)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="The port to listen on; default: any that is free."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def edit(diagram: str | None, port: int, no_browser: bool) -> None:
    """Draw, run and tune diagrams in the browser. It reaches the files in this folder, and no others."""
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise BlockloopError('The editor needs its extra. Install that with: pip install "blockloop[editor]"')
    from ..editor import server
    from ..editor.folder import Folder

    if not (server.STATIC / "index.html").exists():
        raise BlockloopError(
            "The editor's page was not built, for npm was missing or failed when blockloop was installed. "
            "Install Node.js 20 or later and then blockloop again, or install it from a wheel."
        )
    folder = Folder(Path.cwd())
    key = None if diagram is None else _document_key(diagram, folder)

    def announce(address: str) -> None:
        say(f"The editor is at {address}\nPress Ctrl-C to end it. Unsaved work is kept.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    server.serve(folder, key, port, announce)


COMMANDS = [edit]

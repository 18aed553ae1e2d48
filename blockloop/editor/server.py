"""HTTP on the loopback interface, between the page and the `EditorService`."""

import json
import mimetypes
import secrets
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from ..errors import DiagramError, collected_warnings, shorten, worded_for_editor
from ..files import confined_to
from ..graph.reading import stored_folder
from .documents import Outdated
from .folder import Folder
from .guard import ASSETS, Guard
from .jobs import EXPECTED_ERRORS, message_of
from .registry import checked
from .saving import Conflict
from .service import EditorService

STATIC = Path(__file__).parent / "static"
# Seconds between Python's thread switches. With its default, a run would wait behind the margins at each of its calls.
SWITCH_INTERVAL = 0.0003
LOOPBACK = "127.0.0.1"
# Python takes these from the registry on Windows, where they may be wrong. A browser then refuses the files.
MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}

# The report of a job that gives bytes travels in a header, whose size is limited.
MOST_WARNINGS = 5
LONGEST_WARNING = 600  # characters


def _as_json(value: object) -> Response:
    return Response(json.dumps(value), media_type="application/json")


def _as_response(reply: object, warnings: list[str]) -> Response:
    if not isinstance(reply, dict) or not isinstance(reply.get("value"), bytes):
        return _as_json({"reply": reply, "warnings": warnings})
    shortened = [warning[:LONGEST_WARNING] for warning in reply["warnings"][:MOST_WARNINGS]]
    report = json.dumps(reply | {"value": None, "warnings": shortened})
    return Response(reply["value"], media_type="application/octet-stream", headers={"X-Report": report})


def application(service: EditorService, token: str, port: int) -> Guard:
    for ending, media_type in MEDIA_TYPES.items():
        mimetypes.add_type(media_type, ending)
    handlers = {name: checked(getattr(service, name)) for name in EditorService.REQUESTS}

    def answer(name: str, body: bytes) -> Response:
        """A mistake in the diagram is an answer like any other, and only a bad request is an error of HTTP."""
        try:
            arguments = json.loads(body)
        except (ValueError, RecursionError):
            arguments = None
        if name not in handlers or not isinstance(arguments, dict):
            return Response(f"There is no such request as {shorten(name)}.", 400, media_type="text/plain")

        try:
            with (
                confined_to(service.folder.root, stored_folder()),
                worded_for_editor(),
                collected_warnings() as warnings,
            ):
                value = handlers[name](**arguments)
        except ValidationError as error:
            return Response(str(error), 400, media_type="text/plain")
        except EXPECTED_ERRORS as error:
            kind = {Conflict: "conflict", Outdated: "outdated"}.get(type(error), "mistake")
            return _as_json({"error": message_of(error), "kind": kind})
        return _as_response(value, warnings)

    async def endpoint(request: Request) -> Response:
        return await run_in_threadpool(answer, request.path_params["name"], await request.body())

    routes = [
        Route("/", lambda _: FileResponse(STATIC / "index.html")),
        Route("/api/{name}", endpoint, methods=["POST"]),
        Mount(ASSETS.rstrip("/"), StaticFiles(directory=STATIC, check_dir=False)),
    ]
    return Guard(Starlette(routes=routes), token, port)


def serve(folder: Folder, key: str | None, port: int, announce: Callable[[str], None]) -> None:
    """Serve the editor until it is interrupted, starting with the document `key` if there is one.

    `announce` gets the address, once that can be opened.
    """
    service = EditorService(folder)
    token = secrets.token_urlsafe(24)
    with confined_to(folder.root, stored_folder()):
        fragment = "" if key is None else f"#{quote(service.open(key)['key'], errors='replace')}"

    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise DiagramError(f"cannot use port {port} ({error.strerror}). Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # A slider cannot wait for small packets to gather.
    port = listener.getsockname()[1]
    announce(f"http://{LOOPBACK}:{port}/?token={token}{fragment}")

    sys.setswitchinterval(SWITCH_INTERVAL)
    config = uvicorn.Config(
        application(service, token, port), log_level="warning", lifespan="off", ws="none", timeout_graceful_shutdown=1
    )
    try:
        uvicorn.Server(config).run([listener])
    finally:
        service.close()

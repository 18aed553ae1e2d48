"""Nobody else gets in: not another user of this machine, and not a page of another site."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .. import limits

TOKEN_HEADER = "X-Token"
ASSETS = "/static/"  # The same for everyone, and free of secrets.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "no-referrer",  # The address holds the token.
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token.encode()
        # A site that has pointed its own name at this machine still sends that name.
        self._hosts = [f"{name}:{port}" for name in ("127.0.0.1", "localhost")]

    def _refusal(self, request: Request) -> tuple[str, int] | None:
        host, length = request.headers.get("host"), request.headers.get("content-length", "")
        if host not in self._hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The editor answers only its own page, on this machine.", 403
        is_page = request.method == "GET"
        token = request.query_params.get("token", "") if is_page else request.headers.get(TOKEN_HEADER, "")
        if not request.scope["path"].startswith(ASSETS) and not secrets.compare_digest(token.encode(), self._token):
            return "The token is wrong or out of date. Open the address that `blockloop edit` has printed.", 403
        is_bounded = length.isdecimal() and "transfer-encoding" not in request.headers
        if not is_page and not (is_bounded and int(length) <= limits.DIAGRAM_BYTES):
            return f"A request must state its length, of at most {limits.DIAGRAM_BYTES >> 20} MB.", 413
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "http":
            refusal = self._refusal(Request(scope))
            await (PlainTextResponse(*refusal) if refusal else self._app)(scope, receive, with_headers)

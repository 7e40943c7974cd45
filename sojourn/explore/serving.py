"""The web server. It listens on this machine alone, and answers only its own page."""

import os
import socket
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sojourn.scenarios.errors import InputError

HOST = "127.0.0.1"
_NAMES = (HOST, "localhost")
# The browser itself then refuses to load anything from elsewhere.
_POLICY = (
    "default-src 'self' 'unsafe-inline'; connect-src 'self' ws://{host}; img-src data:; "
    "frame-ancestors 'none'"
)


def listening(port: int) -> socket.socket:
    """A socket on the loopback address. Port 0 is any that is free."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno).lower() if error.errno else error
        raise InputError(
            f"--port {port}: {reason}; choose another, or leave it out for a free one"
        ) from None


def own_page_only(app: ASGIApp) -> ASGIApp:
    """Refuse the pages of other sites, which a browser on this machine could otherwise let in."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await app(scope, receive, send)
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        own = f"http://{host}"
        if host.partition(":")[0] not in _NAMES or headers.get("origin", own) != own:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            refusal = PlainTextResponse("Open the address that `sojourn explore` printed.", 403)
            return await refusal(scope, receive, send)

        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["content-security-policy"] = _POLICY.format(host=host)
            await send(message)

        return await app(scope, receive, with_policy)

    return guarded


def serve(app: ASGIApp, port: int, ready: Callable[[str], object]) -> None:
    """Serve until Ctrl-C. `ready` gets the page's address as soon as it can be opened."""
    config = uvicorn.Config(own_page_only(app), log_level="warning", timeout_graceful_shutdown=2)
    with listening(port) as own, suppress(KeyboardInterrupt):
        ready(f"http://{HOST}:{own.getsockname()[1]}/")
        uvicorn.Server(config).run([own])

"""Who is let in: tokens, and the checks that keep other web pages in a user's browser out."""

import asyncio
import ipaddress
import json
import re
import secrets
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hcng_base.errors import InputError

MOST_BODY_BYTES = 16 << 10
_BODY_WAIT_S = 10.0
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?", re.ASCII)
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'"
_HEADERS = {
    "content-security-policy": f"{_POLICY}; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def refusal(status: int, message: str) -> Response:
    body = json.dumps({"error": message})  # escaped, since the message may quote text that is not Unicode
    return Response(body, status, media_type=JSONResponse.media_type)


class SameOriginOnly:
    """Refuses a foreign Host, by which DNS rebinding would reach the server, and a foreign Origin."""

    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app = app
        self._names = {"localhost", host.lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        fault = self._fault(Headers(scope=scope))
        await (refusal(403, fault) if fault else self._app)(scope, receive, send_with_headers)

    def _fault(self, headers: Headers) -> str | None:
        host = headers.get("host", "").lower()
        if not ((found := _HOST.fullmatch(host)) and self._is_ours(found["v6"] or found["name"])):
            return "the Host header does not name this server; use the link that it printed, or start it with that host"
        if any(origin.lower() != f"http://{host}" for origin in headers.getlist("origin")):
            return "the request comes from another origin; use the console's own page"
        return None

    def _is_ours(self, name: str) -> bool:
        """An address is safe whatever it is, since only a name can be made to point here."""
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True


def role_of(request: Request, tokens: dict[str, str], *, in_query: bool = False) -> str:
    """A page that a link opens can have its token only `in_query`."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        given = request.query_params.get("token", "") if in_query else ""
    for role, token in tokens.items():
        if secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            return role
    raise HTTPException(401, "the token is missing or wrong; use a link that `hcng-sim serve` printed at this start")


async def read_json(request: Request) -> Any:
    too_long = HTTPException(413, f"the body is over {MOST_BODY_BYTES} bytes; send one command at a time")
    if int(request.headers.get("content-length", 0)) > MOST_BODY_BYTES:
        raise too_long
    body = b""
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BODY_BYTES:
                    raise too_long
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {_BODY_WAIT_S:g} s; send it again") from None
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError('the body is not JSON; send an object such as {"do": "acknowledge"}') from None

"""The console's HTTP interface, as docs/console-api.md describes it."""

import asyncio
import queue
from importlib import resources
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from hcng_base.errors import InputError
from sim.console.access import SameOriginOnly, read_json, refusal, role_of
from sim.console.commands import INSTRUCTOR, ForbiddenError, read_command
from sim.console.state import DEBRIEF_PAGE, REPORT_PAGE, ConsoleSource
from sim.console.views import View, encode

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_OWN_POLICY = {"content-security-policy": "frame-ancestors 'self'"}  # a report brings the rest in its head


def console_app(source: ConsoleSource, tokens: dict[str, str], host: str) -> ASGIApp:
    routes = _Routes(source, tokens)
    app = Starlette(
        routes=[
            Route("/api/about", routes.about),
            Route("/api/state", routes.state),
            Route("/api/trend", routes.trend),
            Route("/api/command", routes.command, methods=["POST"]),
            *(Route(f"/{name}", routes.page) for name in (DEBRIEF_PAGE, REPORT_PAGE)),
            Route("/", routes.file),
            Route("/{name}", routes.file),
        ],
        exception_handlers=dict.fromkeys((HTTPException, InputError, ForbiddenError, queue.Full), _refuse),
    )
    app.router.redirect_slashes = False
    return SameOriginOnly(app, host)


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail)
    if isinstance(error, queue.Full):
        return refusal(503, "too many commands are waiting; send it again in a moment")
    return refusal(403 if isinstance(error, ForbiddenError) else 400, str(error))


class _Routes:
    """All run on one thread, so however many clients there are, the session competes with only one."""

    def __init__(self, source: ConsoleSource, tokens: dict[str, str]) -> None:
        self._source = source
        self._tokens = tokens
        self._views = {role: View(source, role) for role in tokens}
        self._about = {role: view.about for role, view in self._views.items()}  # before the clock runs

    def _view(self, request: Request) -> View:
        return self._views[role_of(request, self._tokens)]

    async def about(self, request: Request) -> Response:
        return _json(self._about[role_of(request, self._tokens)])

    async def state(self, request: Request) -> Response:
        version, body = self._view(request).state(_whole_numbers(request, "step").get("step"))
        return Response(status_code=204) if request.query_params.get("after") == version else _json(body)

    async def trend(self, request: Request) -> Response:
        trends = self._view(request).trends
        names = request.query_params.getlist("channel")
        return _json(encode(trends.read(names, **_whole_numbers(request, "from_s", "to_s", "points"))))

    async def command(self, request: Request) -> Response:
        view = self._view(request)
        command = read_command(await read_json(request), view.role)
        await asyncio.wrap_future(self._source.submit(command, view.role))
        return _json(view.state()[1])

    async def page(self, request: Request) -> Response:
        view = self._views[role_of(request, self._tokens, in_query=True)]
        name = request.scope["path"][1:]
        if name == REPORT_PAGE and view.role != INSTRUCTOR:
            raise ForbiddenError("only the instructor may read the report; use the instructor's link")
        if name not in view.pages(self._source.state):
            raise HTTPException(404, f"there is no {name} now; the state's `pages` lists it once there is")
        return FileResponse(self._source.folder / name, headers=_OWN_POLICY, media_type="text/html")

    async def file(self, request: Request) -> Response:
        if (path := _static_files().get(request.path_params.get("name", "index.html"))) is None:
            raise HTTPException(404, "there is no such file; the console is at /")
        return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix])


def _static_files() -> dict[str, Path]:
    """A request chooses among these by name, and so can never form a path."""
    folder = Path(str(resources.files("monitoring.console")))
    return {path.name: path for path in folder.iterdir() if path.suffix in _MEDIA_TYPES}


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


def _whole_numbers(request: Request, *keys: str) -> dict[str, int]:
    """Those of the keys that the query gives. A fraction is dropped."""
    found = {}
    for key, text in ((key, request.query_params[key]) for key in keys if key in request.query_params):
        try:
            found[key] = int(float(text))
        except (ValueError, OverflowError):
            raise InputError(f"{key} is {text!r:.40}; expected a number") from None
    return found

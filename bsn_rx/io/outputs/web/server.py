"""Serves the page's files and its JSON from a thread of its own. It can change nothing."""

import asyncio
import ipaddress
import json
import logging
import socket
import threading
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, Finish, RequestHandler, StaticFileHandler

from bsn_rx.model.errors import BsnError, InputError

# Takes the query's parameters. Raises InputError for bad ones.
View = Callable[[Mapping[str, str]], dict[str, Any]]

log = logging.getLogger(__name__)
_HEADERS = {
    # Bokeh styles its elements inline, and its icons are data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_PATIENCE_S = 30


class Server:
    def __init__(self, host: str, port: int, views: Mapping[str, View]) -> None:
        """Serves each view at /api/NAME."""
        bokeh = find_spec("bokeh")  # importing it would take a second, for nothing
        if not (bokeh and bokeh.origin):
            raise BsnError("--web needs the package bokeh: install bsn-rx again with pip")
        try:
            sockets = bind_sockets(port, host)
        except (OSError, UnicodeError) as error:
            raise BsnError(
                f"cannot serve --web on {host}:{port}: {error}; name another port, or 0 for any"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{sockets[0].getsockname()[1]}/"
        scripts, own = Path(bokeh.origin).parent / "server/static/js", Path(__file__).parent
        machine = socket.gethostname().lower()
        application = Application(
            [
                (r"/api/(.*)", _Json, {"views": views}),
                (r"/(bokeh(?:-api)?\.min\.js)", _File, {"path": scripts}),
                (r"/(.*)", _File, {"path": own / "static", "default_filename": "index.html"}),
            ],
            names={"localhost", host.lower(), machine, f"{machine}.local"},
            log_function=lambda _: None,
        )
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        serving = self._serve(application, sockets)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(serving,), name="web", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()

    async def _serve(self, application: Application, sockets: list[socket.socket]) -> None:
        server = HTTPServer(
            application,
            idle_connection_timeout=_PATIENCE_S,
            body_timeout=_PATIENCE_S,
            max_body_size=1 << 16,
        )
        server.add_sockets(sockets)
        await self._closing.wait()
        server.stop()
        await server.close_all_connections()


class _Guarded(RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request, headers = self.request, self.request.headers
        # Another site can point a name of its own at this machine, but not an address.
        if request.host_name not in self.settings["names"] and not _is_address(request.host_name):
            self.refuse(403, "open the page by this machine's address, or give its name to --web")
        followed_link = request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        own_origin = headers.get("Origin", f"//{request.host}").endswith(f"//{request.host}")
        own_site = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not (own_origin and (own_site or followed_link)):
            self.refuse(403, "other sites' pages may not read this one")

    def refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        raise Finish({"error": why})

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not hasattr(error, "status_code"):
            log.warning("the page could not serve %s: %r", self.request.path, error)


class _File(_Guarded, StaticFileHandler):
    pass


class _Json(_Guarded):
    def initialize(self, views: Mapping[str, View]) -> None:
        self._views = views

    def get(self, name: str) -> None:
        if name not in self._views:
            self.refuse(404, f"/api/ has {', '.join(self._views)}")
        query = {key: self.get_query_argument(key) for key in self.request.query_arguments}
        try:
            answer = self._views[name](query)
        except InputError as error:
            self.refuse(400, str(error))
        self.set_header("Content-Type", "application/json")
        self.write(json.dumps(answer, separators=(",", ":"), allow_nan=False))

    def compute_etag(self) -> None:
        """No two answers are alike, so hashing them would be wasted."""


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True

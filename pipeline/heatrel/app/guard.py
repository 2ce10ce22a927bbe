"""Who may talk to the app: a browser on this machine that has been given the key, on the app's own pages."""

import secrets
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    key: str
    port: int

    def _is_key(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), self.key.encode())

    def _answer_instead(self, request: Request) -> Response | None:
        # Another site's name may be made to point at this machine, and any site may post a form here.
        host = request.headers.get("host")
        cookie = f"heatrel-{self.port}"
        if host not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            return PlainTextResponse("Refused: a foreign Host.", 403)
        if (
            request.headers.get("origin", f"http://{host}") != f"http://{host}"
            or request.headers.get("sec-fetch-site") == "same-site"
        ):
            return PlainTextResponse("Refused: a foreign Origin.", 403)
        if request.method == "GET" and self._is_key(request.query_params.get("key", "")):
            response = RedirectResponse("/", 303)
            response.set_cookie(cookie, self.key, httponly=True, samesite="strict")
            return response
        if not self._is_key(request.cookies.get(cookie, "")):
            return PlainTextResponse(
                "Open the address that `heatrel app` printed.\nОткройте адрес, который вывела команда `heatrel app`.",
                403,
            )
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        if scope["type"] == "http":
            await (self._answer_instead(Request(scope)) or self.app)(scope, receive, with_headers)

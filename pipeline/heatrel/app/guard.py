"""Access control: the app answers only a local browser that has the key, and only requests from its own pages."""

import secrets
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Security headers, added to every response that does not set them itself.
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Guard:
    """ASGI middleware that checks each request's Host, Origin and access key, and adds the security headers."""

    app: ASGIApp
    key: str
    port: int

    def _is_key(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), self.key.encode())

    def _intercept(self, request: Request) -> Response | None:
        """Give a refusal, or the redirect that moves the key from the URL to a cookie. None lets the request pass."""
        # The Host check stops DNS rebinding. The Origin check stops cross-site request forgery.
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
            handler = self._intercept(Request(scope)) or self.app
            await handler(scope, receive, with_headers)

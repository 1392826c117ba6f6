"""A server in front of the test's own API, which alters what that says."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.services import plain_client


class Liar:
    """`ask(target)` may change the request. `lie(target, answer)` gets the JSON of a true answer,
    and returns other JSON, bytes, or a status with either. It tells of no events."""

    def __init__(self, api):
        self.ask, self.lie, self.asked = lambda target: target, lambda target, answer: answer, []
        self.events = b""
        liar, self._http = self, plain_client(api.url)

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                liar.asked.append(self.path)
                sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, body = 200, liar.events
                if not self.path.startswith("/v1/events"):
                    true = liar._http.request(self.command, liar.ask(self.path), content=sent)
                    status, body = true.status_code, true.json()
                    if true.is_success:
                        body = liar.lie(self.path, body)
                    status, body = body if isinstance(body, tuple) else (status, body)
                body = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Type", f"application/{'problem+' * (status >= 400)}json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        # A client may hang up on a lie.
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._http.close()


def places(value, path=()):
    """The path of every part of some JSON, but for the later items of its lists."""
    yield path
    inner = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:1])
        if isinstance(value, list)
        else ()
    )
    for name, part in inner:
        yield from places(part, (*path, name))


def altered(value, path, new):
    if not path:
        return new
    copy = value.copy()
    copy[path[0]] = altered(value[path[0]], path[1:], new)
    return copy

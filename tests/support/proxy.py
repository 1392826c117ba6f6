"""A proxy in front of the test's own node, for the faults that a real one won't show on demand."""

import http.client
import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

HANG_UP = object()


class Proxy:
    """`before(method)` may return a status and body to send in the node's place, or HANG_UP.
    `after(method, body)` may return another body, or HANG_UP. `route(request, calls)` returns the
    node's path, or a status and body."""

    def __init__(self, local, tls=None):
        self.cookie, self.calls = local.cookie, Counter()
        self.route = lambda request, calls: request.path
        self.before = lambda method: None
        self.after = lambda method, body: body
        proxy, target = self, local.url.removeprefix("http://")

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                calls = json.loads(body) if body else {"method": "rest"}
                methods = [
                    call["method"] for call in (calls if isinstance(calls, list) else [calls])
                ]
                proxy.calls.update(methods)
                answer = proxy.before(methods[0]) or proxy.route(self, calls)
                if isinstance(answer, str):
                    answer = self.forward(methods[0], answer, body)
                if answer is HANG_UP or answer[1] is HANG_UP:
                    self.close_connection = True
                    return
                self.send_response(answer[0])
                self.send_header("Content-Length", str(len(answer[1])))
                self.end_headers()
                self.wfile.write(answer[1])

            do_GET = do_POST

            def forward(self, method, path, body):
                node = http.client.HTTPConnection(target)
                node.request(self.command, path, body or None, dict(self.headers))
                response = node.getresponse()
                reply = response.read()
                node.close()
                return response.status, proxy.after(method, reply)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

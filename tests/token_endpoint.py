"""An OAuth token endpoint on loopback. Its tokens are unsigned, which Kafka's built-in validator takes."""

import json
import threading
import time
import uuid
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT, SECRET = "wind client", "s3cret+with/odd:signs%"


def web_token(life, scope="kafka"):
    claims = {"sub": "wind", "scope": scope, "exp": time.time() + life, "jti": uuid.uuid4().hex}
    parts = (urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in ({"alg": "none"}, claims))
    return ".".join([*parts, ""])


class TokenEndpoint:
    def __init__(self, life=600, login_in_form=False, tls=None):
        self.life, self.login_in_form = life, login_in_form
        self.issued, self.forms = [], []
        self.outage = None
        """A status and a body, with which to answer everything."""
        endpoint = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
                endpoint.forms.append(form)
                status, content = endpoint.outage or endpoint.answer(self.headers.get("Authorization", ""), form)
                data = json.dumps(content).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.server_port}/token"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, authorization, form):
        in_header = [unquote_plus(part) for part in b64decode(authorization.removeprefix("Basic ")).decode().split(":")]
        login = [form.get("client_id"), form.get("client_secret")] if self.login_in_form else in_header
        if login != [CLIENT, SECRET] or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client", "error_description": f"No client has the login {in_header}"}
        self.issued.append(web_token(self.life, form.get("scope", "none")))
        return 200, {"access_token": self.issued[-1], "token_type": "Bearer", "expires_in": self.life}

"""A real mail server and a real webhook server on loopback. Both can stop and return on the same port.

with WebhookServer() as hook:
    ...  # notify hook.url
    [message] = hook.wait_for(1)
    assert "symmetry" in message.body
"""

import asyncio
import contextlib
import email
import email.policy
import json
import logging
import socket
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

from aiosmtpd.smtp import SMTP, AuthResult

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    raw: object
    """The webhook's JSON, or the mail as an EmailMessage."""
    recipients: tuple[str, ...] = ()


class _Server:
    def __init__(self):
        self.port = 0
        self.messages = []
        """Those accepted, in order of arrival."""
        self.offered = []
        """All that arrived, refused or not."""
        self.refuse = lambda message: None
        """Returns None to accept a message, or else the HTTP status or SMTP reply."""
        self._changed = threading.Condition()
        self._thread = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    @property
    def titles(self):
        return [message.title for message in self.messages]

    def _note(self, into, message):
        with self._changed:
            into.append(message)
            self._changed.notify_all()

    def wait_for(self, count, timeout_s=30, *, offered=False):
        """The accepted (or offered) messages, as soon as there are `count` of them."""
        seen = self.offered if offered else self.messages
        with self._changed:
            arrived = self._changed.wait_for(lambda: len(seen) >= count, timeout_s)
            assert arrived, f"{len(seen)} of {count} messages arrived in {timeout_s} s"
            return list(seen)


class WebhookServer(_Server):
    def __init__(self):
        super().__init__()
        self.answering = threading.Event()
        """While this is cleared, the server takes requests and hangs."""
        self.answering.set()

    @property
    def url(self):
        return f"json://{HOST}:{self.port}/hook"

    def start(self):
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                message = Message(payload["title"], payload["message"], payload)
                owner._note(owner.offered, message)
                owner.answering.wait()
                status = owner.refuse(message)
                if status is None:
                    owner._note(owner.messages, message)
                with contextlib.suppress(ConnectionError):
                    self.send_response(status or 200)
                    self.send_header("Content-Length", "0")
                    self.end_headers()

            def log_message(self, *args):
                pass

        self._http = ThreadingHTTPServer((HOST, self.port), Handler)
        self.port = self._http.server_port
        self._thread = threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True)
        self._thread.start()

    def stop(self):
        if self._thread is not None:
            self.answering.set()
            self._http.shutdown()
            self._http.server_close()
            self._thread.join()
            self._thread = None


class MailServer(_Server):
    """With a password, it takes mail only from the user `lab` with that password."""

    def __init__(self, password=None):
        super().__init__()
        self.password = password
        self.unknown_recipients = set()

    @property
    def url(self):
        return self.url_with()

    def url_with(self, *, password=None, to="analyst@example.org"):
        password = password or self.password
        login = f"lab:{quote(password, safe='')}@" if password else ""
        return f"mailto://{login}{HOST}:{self.port}?from=eluwatch@example.org&to={to}"

    def _authenticate(self, server, session, envelope, mechanism, login):
        return AuthResult(success=tuple(login) == (b"lab", self.password.encode()), handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown_recipients:
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text = mail.get_body(("plain",)).get_content().replace("\r\n", "\n").removesuffix("\n")
        message = Message(str(mail["Subject"]), text, mail, tuple(envelope.rcpt_tos))
        self._note(self.offered, message)
        if reply := self.refuse(message):
            return reply
        self._note(self.messages, message)
        return "250 OK"

    def start(self):
        logging.getLogger("mail.log").setLevel(logging.ERROR)
        # Not aiosmtpd's Controller, which cannot take a free port without a race for it.
        listener = socket.create_server((HOST, self.port))
        self.port = listener.getsockname()[1]
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(listener),), daemon=True
        )
        self._thread.start()

    async def _serve(self, listener):
        sessions = []
        login = {"authenticator": self._authenticate} if self.password else {}

        def session():
            sessions.append(_Session(self, hostname="localhost", auth_require_tls=False, **login))
            return sessions[-1]

        server = await self._loop.create_server(session, sock=listener)
        await self._stopping.wait()
        server.close()
        await asyncio.sleep(0.01)  # A connection accepted just now gets its transport.
        for each in sessions:
            if each.transport is not None:
                each.transport.abort()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)

    def stop(self):
        if self._thread is not None:
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
            self._loop.close()
            self._thread = None


class _Session(SMTP):
    async def smtp_MAIL(self, arg):
        # aiosmtpd's own auth_required warns when there is no TLS, and warnings are errors here.
        if self.event_handler.password and not self.session.authenticated:
            return await self.push("530 Authentication required")
        return await super().smtp_MAIL(arg)

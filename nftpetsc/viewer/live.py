"""Serves the page of a run in progress, on loopback alone."""

import contextlib
import dataclasses
import json
import secrets
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from continuation.errors import InputError
from nftpetsc.display.reading import read_result
from nftpetsc.results.recording import Recording
from nftpetsc.viewer.data import page_data
from nftpetsc.viewer.page import page_text


class LiveServer(ThreadingHTTPServer):
    """The address holds a secret, since a cluster's other users share its loopback."""

    def __init__(self, path: Path, field: str | None, port: int) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve on port {port}: {error.strerror}.") from error
        self._path, self._field, self._lock = path, field, threading.Lock()
        self.secret, self.page = secrets.token_urlsafe(12), page_text(None).encode()
        self.url = f"http://127.0.0.1:{self.server_port}/{self.secret}/"
        self._version, self._data = "", b""

    def data_after(self, seen: str) -> bytes | None:
        """None if the file is still at the version `seen`."""
        try:
            status = self._path.stat()
            version = f"{status.st_ino}-{status.st_mtime_ns}-{status.st_size}"
        except OSError:
            version = "absent"
        if version == seen:
            return None
        with self._lock:
            if version != self._version:
                self._version = version
                self._data = json.dumps(self._read() | {"version": version}).encode()
            return self._data

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may hang up at any time."""

    def _read(self) -> dict[str, Any]:
        try:
            result = read_result(self._path)
            if isinstance(result, Recording) and len(result.time) > 1:
                with contextlib.suppress(InputError):
                    return page_data(result, self._field)
                # The run may have replaced its last frame meanwhile.
                result = dataclasses.replace(result, time=result.time[:-1])
            return page_data(result, self._field)
        except InputError as error:
            return {"title": self._path.name, "waiting": str(error)}


class _Handler(BaseHTTPRequestHandler):
    server: LiveServer

    def do_GET(self) -> None:
        route, _, seen = self.path.partition("?")
        secret, _, name = route.removeprefix("/").partition("/")
        is_allowed = secrets.compare_digest(secret.encode(), self.server.secret.encode())
        if not is_allowed or name not in ("", "data"):
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        body = self.server.data_after(seen) if name else self.server.page
        self.send_response(HTTPStatus.NO_CONTENT if body is None else HTTPStatus.OK)
        self.send_header("Content-Type", "application/json" if name else "text/html; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, format: str, *args: Any) -> None:
        pass

"""Serving the application over HTTP."""

import socket
import sys
from types import FrameType

import uvicorn

from tailrace_service.server.app import create_app
from tailrace_workers.settings import Settings
from tailrace_workers.storage import homes


def serve_api(settings: Settings, listener: socket.socket) -> None:
    sys.setswitchinterval(0.001)  # a status read takes the GIL several times, and waits this each
    app = create_app(settings)
    homes.tie(app.state.context.database)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.context.stopping.set()  # or open event streams would hold up the exit
            super().handle_exit(sig, frame)

    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3)
    Server(config).run(sockets=[listener])

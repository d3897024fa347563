"""Prefect's server, as a child process that stops when its standard input closes.

So it ends with its parent, even after kill -9, which Prefect's own launcher does not.
"""

import os
import sys
import threading
import time

import uvicorn
from filelock import FileLock
from prefect.server.api.server import create_app
from prefect.settings import get_current_settings


def serve(host: str, port: int, *, temporary: bool) -> None:
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    # Two servers that set up one new database at the same time break it.
    starting = FileLock(home / "lvlingam-start.lock", thread_local=False)
    starting.acquire()
    app = create_app(ephemeral=temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, host, port, log_level="error", lifespan="on"))

    def let_others_start() -> None:
        while not server.started:
            time.sleep(0.1)
        starting.release()

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        # Setting up the database is slow, and must not be cut short.
        time.sleep(10 if server.started else 120)
        os._exit(1)

    for watcher in (let_others_start, stop_with_parent):
        threading.Thread(target=watcher, daemon=True).start()
    server.run()


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), temporary=sys.argv[3] == "temporary")

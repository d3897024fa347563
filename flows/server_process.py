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

GRACE_SECONDS = 10


def serve(host: str, port: int, *, temporary: bool) -> None:
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    # Two servers that set up one new database at the same time break it.
    starting = FileLock(home / "lvlingam-start.lock", thread_local=False)
    starting.acquire()
    app = create_app(ephemeral=temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, host, port, log_level="error", lifespan="on"))

    def watch() -> None:
        while not server.started:
            time.sleep(0.1)
        starting.release()
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        time.sleep(GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    server.run()


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), temporary=sys.argv[3] == "temporary")

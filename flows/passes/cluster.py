"""Where Dask runs the tasks of a stage: on this machine's threads, or on a cluster."""

import logging
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from typing import Any, Protocol

from threadpoolctl import ThreadpoolController

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.failures import Changed
from lvlingam.storage.inputs.urls import has_secrets, scrubbed, without_secrets

Tasks = Mapping[int, Callable[[], Any]]
Finished = Callable[[int, Any], None]

MOST_THREADS = 8  # each holds a part in memory, and more would mostly wait for the GIL
CONNECT_SECONDS = 10
WORKER_SECONDS = 120  # a cluster that scales on demand may have no worker at first
REPLACEMENT_SECONDS = 30  # for a worker to be restarted; giving up loses no finished part


class Workers(Protocol):
    @property
    def threads(self) -> int: ...

    def run(self, tasks: Tasks, finished: Finished) -> None:
        """Run the tasks, and hand each result to `finished`, in this thread, as it arrives."""


@contextmanager
def workers(scheduler: str | None) -> Iterator[Workers]:
    """Local threads, or the cluster at an address. The latter is contacted only if work arises."""
    chosen = Threads() if scheduler is None else Cluster(scheduler)
    try:
        # The tasks are the parallelism, and BLAS threads under each would oversubscribe the cores.
        with one_blas_thread():
            yield chosen
    finally:
        if isinstance(chosen, Cluster):
            chosen.close()


class Threads:
    """Dask's threaded scheduler. Its `num_workers` setting limits the threads."""

    @property
    def threads(self) -> int:
        import dask
        from dask.system import CPU_COUNT

        return dask.config.get("num_workers", None) or min(CPU_COUNT, MOST_THREADS)

    def run(self, tasks: Tasks, finished: Finished) -> None:
        if len(tasks) < 2:  # small tables need not wait for Dask to be imported
            for i, task in tasks.items():
                finished(i, task())
            return
        from dask.threaded import get

        # Dask starts independent tasks in any order, but a file is best read from front to back.
        waiting = deque(tasks.items())

        def take_next() -> list[tuple[int, Any]]:
            i, task = waiting.popleft()
            return [(i, task())]

        def hand_over(key: object, box: list[tuple[int, Any]], *state: object) -> None:
            finished(*box.pop())  # Dask keeps only the empty box, so memory stays flat

        graph = {("task", i): (take_next,) for i in tasks}
        callbacks = [(None, None, None, hand_over, None)]
        get(graph, list(graph), num_workers=self.threads, callbacks=callbacks)


class Cluster:
    """A dask.distributed cluster. Only tasks and their results pass through this process."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._client: Any = None
        self._deserted = False  # by its last worker
        self._stale = False  # some worker has another version of the input

    @property
    def threads(self) -> int:
        return 1 if self._client is None else sum(self._client.nthreads().values())

    def run(self, tasks: Tasks, finished: Finished) -> None:
        if not tasks:
            return
        from distributed import as_completed

        client, name = self._connect(), f"lvlingam-{uuid.uuid4().hex}"
        futures = [client.submit(_on_worker, tasks[i], key=(name, i), priority=-i) for i in tasks]
        refused = {}
        with self._watched(futures):
            for future in as_completed(futures, loop=client.loop):
                try:
                    result = self._result(future)
                except Changed as error:
                    self._tell_of_stale_copy(error.filename)
                    refused[future.key[1]] = tasks[future.key[1]]
                else:
                    finished(future.key[1], result)
                future.release()
        # If the input itself has changed, and not just a worker's copy, these fail here too.
        Threads().run(dict(sorted(refused.items())), finished)

    def close(self) -> None:
        if self._client is None:
            return
        # A client that has lost its scheduler logs a traceback as it closes; we give the cause.
        logger = logging.getLogger("distributed.client")
        disabled, logger.disabled = logger.disabled, True
        try:
            self._client.close()
        finally:
            logger.disabled = disabled

    @contextmanager
    def _watched(self, futures: list[Any]) -> Iterator[None]:
        """Cancel the tasks once no worker is left, since Dask would wait for one for ever."""
        ended = threading.Event()

        def watch() -> None:
            seen = time.monotonic()
            with suppress(Exception):  # the loss of the scheduler cancels them by itself
                while not ended.wait(REPLACEMENT_SECONDS / 30):
                    if self._client.nthreads():
                        seen = time.monotonic()
                    elif time.monotonic() - seen > REPLACEMENT_SECONDS:
                        self._deserted = True
                        self._client.cancel(futures)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            problem = "several workers died on one task; they may lack memory, or lvlingam itself"
        except CancelledError:
            problem = (
                f"the last worker went away, and none came in {REPLACEMENT_SECONDS} s"
                if self._deserted
                else "the scheduler went away or dropped the work"
            ) + "; the same command resumes"
        except FileNotFoundError as error:
            problem = f"a worker cannot find {error.filename or error}; each must see the data"
        raise InputError(f"on the Dask cluster at {_shown(self.address)}, {problem}")

    def _tell_of_stale_copy(self, name: str) -> None:
        if not self._stale:
            advice = "such parts are read here. A copy must keep the modification times."
            print(f"A worker sees another version of {name}, so {advice}", file=sys.stderr)
        self._stale = True

    def _connect(self) -> Any:
        if self._client is None:
            self._client = connect(self.address)
            try:
                self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                shown = _shown(self.address)
                raise InputError(f"the Dask scheduler at {shown} has no workers") from None
        return self._client


def check_address(address: str) -> None:
    from distributed.comm import get_address_host_port

    _refuse_useless_secrets(address)
    try:
        get_address_host_port(_shown(address))
    except ValueError:
        shown = _shown(address) if has_secrets(as_url(address)) else address
        raise InputError(f"--scheduler must be like tcp://HOST:PORT, not {shown!r}") from None


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, which leaves the caller's own default client be."""
    from distributed import Client

    _refuse_useless_secrets(address)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = scrubbed(str(error), address).partition("\n")[0]
        raise InputError(f"cannot reach a Dask scheduler at {_shown(address)}: {cause}") from None


def _refuse_useless_secrets(address: str) -> None:
    """Over plain sockets, Dask would take a login for part of the host's name, and look it up."""
    if has_secrets(url := as_url(address)) and url.startswith(("tcp://", "tls://")):
        raise InputError(
            f"a scheduler at {_shown(address)} takes no login or query; use Dask's TLS instead"
        )


def as_url(address: str) -> str:
    return address if "://" in address else f"tcp://{address}"


def _shown(address: str) -> str:
    return without_secrets(as_url(address))


def _on_worker(task: Callable[[], Any]) -> Any:
    # Never restored: the limit is the process's, and a finishing task would lift it for the rest.
    one_blas_thread()
    return task()


def one_blas_thread() -> AbstractContextManager[Any]:
    return _pools().limit(limits=1, user_api="blas")


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()

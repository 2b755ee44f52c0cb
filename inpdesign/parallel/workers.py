"""Worker processes that can be killed, and that end when their parent does.

They are fresh interpreters, not multiprocessing's: a user's script needs no `__main__` guard, and
a Dask worker, which may not have multiprocessing children, can start them.
"""

import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, Literal, NamedTuple, Protocol

from inpdesign.engine import scratch

ONE_THREAD = {
    f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
# A large model is a million small lists, which the garbage collector would scan too often.
GC_THRESHOLD = 100_000

# The paths come as arguments, since an embedded Python ignores PYTHONPATH.
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Kind = Literal["ready", "alive", "reply", "failed", "dead"]
_to_parent: IO[bytes] | None = None


def available_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class AnyWorker(Protocol):
    """A worker on this computer or on a cluster."""

    def send(self, request: Any) -> None: ...

    def close(self) -> None: ...


class Message(NamedTuple):
    worker: AnyWorker
    kind: Kind
    content: Any


class Worker:
    """Runs `make(*arguments)` in a new process, then calls what that returns on each request.

    Its messages are passed to `post`, from another thread.
    """

    def __init__(
        self, post: Callable[[Message], None], make: Callable[..., Any], *arguments: Any
    ) -> None:
        # Windows cannot delete an open file, so a killed worker leaves its temporary ones.
        self._scratch = scratch.new_folder() if sys.platform == "win32" else None
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | ({"TMPDIR": str(self._scratch)} if self._scratch else {}),
            # Ctrl-C is for the parent alone, which then ends its workers.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._listener = threading.Thread(
            target=self._listen, args=(post, pickle.dumps((make, arguments))), daemon=True
        )
        self._listener.start()

    def _listen(self, post: Callable[[Message], None], opening: bytes) -> None:
        assert self._process.stdout
        self._write(opening)
        with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                post(Message(self, *pickle.load(self._process.stdout)))
        post(Message(self, "dead", self._process.wait()))

    def _write(self, data: bytes) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # the listener reports a death
            self._process.stdin.write(data)
            self._process.stdin.flush()

    def send(self, request: Any) -> None:
        """Send a request. The worker must have said "ready"."""
        self._write(pickle.dumps(request))

    def close(self) -> None:
        self._process.kill()
        self._listener.join()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
        if self._scratch:
            scratch.remove(self._scratch)


def tell_parent(kind: Kind, content: Any = None) -> None:
    if _to_parent:
        try:
            _to_parent.write(pickle.dumps((kind, content)))
            _to_parent.flush()
        except OSError:
            os._exit(0)


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, which any library may touch.

    On Windows, loading a DLL waits forever while another thread is reading standard input.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2 if sys.stderr else nothing, 1)  # a windowed program has no standard error
    return pipes


def serve() -> None:
    """Answer the parent's requests, until it kills this worker or ends."""
    global _to_parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(GC_THRESHOLD)
    from_parent, _to_parent = _take_pipes()
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(from_parent))
        finally:
            os._exit(0)  # the parent is gone

    threading.Thread(target=listen, daemon=True).start()
    make, arguments = requests.get()
    handle = make(*arguments)
    tell_parent("ready")
    while True:
        request = requests.get()
        try:
            tell_parent("reply", handle(request))
        except Exception:
            tell_parent("failed", traceback.format_exc())

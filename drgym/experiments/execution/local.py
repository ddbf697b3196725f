"""Workers as child processes, on pipes.

Not `multiprocessing`: its children run the caller's script again, and one that dies breaks its whole pool.
"""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import cloudpickle

from drgym.experiments.execution.worker import ONE_THREAD, Request, Response, Worker, WorkerLostError

# Before the imports, which may print: from here on, standard output goes to standard error.
_START = """
import os, sys
replies = os.dup(1)
os.dup2(2, 1)
from drgym.experiments.execution.local import serve
serve(replies, sys.argv[1])
"""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalConnection:
    def __init__(self, scratch: Path) -> None:
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(scratch.absolute())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": search_path},
            # Ctrl-C is for the driver alone, which then collects the checkpoints. The flag is for Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def exchange(self, request: Request) -> Response:
        process = self._process
        assert process.stdin and process.stdout
        message = cloudpickle.dumps(request)
        try:
            process.stdin.write(message)
            process.stdin.flush()
            reply: Response = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self.close()
            raise WorkerLostError(_cause(process.returncode)) from None
        return reply

    def close(self) -> None:
        if self._process.returncode is None and hasattr(os, "killpg"):
            with suppress(OSError):  # The worker leads a group, which holds the processes of its learner.
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


def _cause(status: int) -> str:
    if status >= 0:
        return f"its process ended with status {status}"
    return f"its process was ended by signal {-status}" + (
        ", perhaps for lack of memory" if status == -9 else ""
    )


def serve(replies: int, scratch: str) -> None:
    """Answer until the driver's end of a pipe closes, as it does even when the driver is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker = Worker(Path(scratch))
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), os.fdopen(replies, "wb") as pipe:
        while True:
            pickle.dump(worker.exchange(pickle.load(sys.stdin.buffer)), pipe)
            pipe.flush()
    os._exit(0)  # Without waiting for the threads of a run that nobody will collect.

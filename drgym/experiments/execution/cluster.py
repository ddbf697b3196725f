"""Workers as Ray actors, on a private local instance or on the user's cluster."""

import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from importlib.util import find_spec
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from drgym.errors import InputError, MissingExtraError
from drgym.experiments.execution.worker import ONE_THREAD, Request, Response, Worker, WorkerLostError

LOCAL, AUTO = "local", "auto"
LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
RETRIES = 2
"""Of a run whose worker is lost. A cluster's nodes come and go through no fault of the run."""


def check_ray(address: str) -> None:
    """Fail now and clearly: Ray itself retries a wrong address for minutes."""
    if find_spec("ray") is None:
        raise MissingExtraError(
            "--ray needs Ray; install drgym[ray], from a clone with: pip install '.[ray]'"
        )
    if address in (LOCAL, AUTO):
        return
    try:
        socket.create_connection(_host_and_port(address), CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(
            f"ray: nothing answers at {address} ({error}); check the address that `ray start` printed"
        ) from None


def _host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme in ("", "ray") and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise InputError(f"ray: '{address}' is no address; give HOST:PORT, ray://HOST:PORT or {AUTO}")


@contextmanager
def ray_session(address: str, cpus: int) -> Iterator[int]:
    """Join a cluster, or start a local instance of `cpus`. Yields the number of CPUs that it has."""
    on_loopback = address == LOCAL or (
        address != AUTO and _host_and_port(address)[0] in (LOOPBACK, "localhost")
    )
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, RAY_USAGE_STATS_ENABLED="0"))
        import ray

        if not ray.is_initialized():
            if on_loopback:
                stack.enter_context(_loopback_only())
            if threading.current_thread() is threading.main_thread():
                # `ray.init` takes this signal for good.
                stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
            # Ray prints news of the cluster, such as a lost node, where --json must stand alone.
            stack.enter_context(redirect_stdout(sys.stderr))
            stack.callback(ray.shutdown)
            _initialise(address, cpus)
        elif address not in (LOCAL, AUTO):
            raise InputError("ray: this process has already joined Ray; pass ray=True to use that cluster")
        yield max(1, int(ray.cluster_resources().get("CPU", 1)))


@contextmanager
def _loopback_only() -> Iterator[None]:
    """Ray's single-machine mode, its default on macOS and Windows.

    Otherwise Ray swaps 127.0.0.1 for the interface that leads to a public DNS server, and listens on all.
    The variable reaches Ray's child processes, and the constant this one.
    """
    from ray._private import ray_constants

    with (
        mock.patch.dict(os.environ, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
    ):
        yield


def _initialise(address: str, cpus: int) -> None:
    import ray
    from ray._private.node import Node

    quiet: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
    if address != LOCAL:
        try:
            ray.init(address, **quiet)
        except ConnectionError as error:
            raise InputError(f"ray: cannot join '{address}': {error}") from None
        return
    # Even with the dashboard and usage reporting off, Ray starts an API server whose usage module asks the
    # clouds' metadata services where it runs. No option prevents that, and actors do not need the server.
    # Declaring no TPU skips the only other such query.
    with mock.patch.object(Node, "start_api_server"), mock.patch.dict(os.environ, ONE_THREAD):
        ray.init(
            LOCAL,
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},
            include_dashboard=False,
            _node_ip_address=LOOPBACK,
            **quiet,
        )


class RayConnection:
    """An actor, which Ray ends when its driver dies."""

    def __init__(self, stop: threading.Event) -> None:
        import ray

        actor_class: Any = ray.remote(num_cpus=1)(Worker)
        self._actor = actor_class.remote(None)
        self._stop = stop
        self._placed = False

    def exchange(self, request: Request) -> Response:
        import ray

        try:
            if not self._placed:
                # A busy cluster may keep an actor waiting for ever, and Ctrl-C must not wait with it.
                ready = self._actor.__ray_ready__.remote()
                while not ray.wait([ready], timeout=0.5)[0]:
                    if self._stop.is_set():
                        raise WorkerLostError("it was never placed")
                self._placed = True
            reply: Response = ray.get(self._actor.exchange.remote(request))
        except ray.exceptions.RayError as error:
            raise WorkerLostError(" ".join(str(error).split())) from None
        return reply

    def close(self) -> None:
        import ray

        # Any Ray call after a shutdown would start a new instance, with Ray's own defaults.
        if ray.is_initialized():
            ray.kill(self._actor)

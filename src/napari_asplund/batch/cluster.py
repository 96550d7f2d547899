"""Send whole images to a Dask cluster, and hand over the results in order, as threads do."""

import pkgutil
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from .._version import __version__
from ..core.arrays import Setting, SettingError, in_order
from .jobs import ImageJob, ImageResult
from .workers import HEARTBEAT_SECONDS, Results, Work, Workers

_CONNECT_SECONDS = 15
# Enough that no worker waits while a slow image holds up the tables.
_LEAST_AHEAD, _AHEAD_PER_THREAD = 16, 4


class ClusterError(OSError):
    """The cluster has failed as a whole."""


class Cluster(Workers):
    """Dask sends an image again if its worker dies."""

    def __init__(self, address: str) -> None:
        super().__init__(0)
        try:
            from distributed import Client
        except ImportError:
            raise SettingError(
                Setting("scheduler"), ' needs Dask\'s "distributed": pip install "napari-asplund[cluster]".'
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SettingError(
                Setting("scheduler", address),
                f" cannot be reached ({error}). Check that `dask scheduler` is running, and give the address "
                "that it prints.",
            ) from error
        self._checked: set[str] = set()
        try:
            self._look_at_workers()
        except OSError as error:
            self.close()
            raise SettingError(Setting("scheduler", address), f" cannot be used. {error}") from None

    def _look_at_workers(self) -> None:
        """Counts their threads, and checks those that are new."""
        threads = self._client.nthreads()
        if new := sorted(threads.keys() - self._checked):
            # Our own functions would crash a worker that lacks them.
            asked = pkgutil.resolve_name, "napari_asplund:__version__"
            for worker, version in self._client.run(*asked, workers=new, on_error="return").items():
                if isinstance(version, str | ImportError) and version != __version__:
                    has = f"version {version} of" if isinstance(version, str) else "no"
                    raise ClusterError(
                        f"The worker {worker} has {has} napari-asplund. "
                        f"Install {__version__} on every worker."
                    )
        self._checked, self.threads = set(threads), sum(threads.values())

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_CONNECT_SECONDS)

    def results(self, work: Work[Any], jobs: Sequence[ImageJob]) -> Results[Any]:
        from distributed import KilledWorker

        def send(*call: Any) -> Any:
            return self._client.submit(*call, key=f"asplund-{uuid.uuid4().hex}")

        def wait(future: Any) -> Any:
            try:
                return future.result(HEARTBEAT_SECONDS)
            except TimeoutError:
                self._look_at_workers()
                return None
            except KilledWorker:
                return ImageResult(
                    left[0].name, "its workers died again and again, perhaps for lack of memory"
                )

        left = deque(jobs)
        try:
            # As a task's result it reaches each worker once, which then prepares the probe once. Data that
            # were scattered would be lost with their worker.
            shared = send(_itself, _Opaque(work))
            yield from in_order(
                left,
                lambda job: send(_run, shared, _Opaque(job.portable()), __version__),
                lambda: max(_LEAST_AHEAD, _AHEAD_PER_THREAD * self.threads),
                wait,
            )
        except ClusterError:
            raise
        except Exception as error:
            raise ClusterError(
                f"The cluster has failed ({type(error).__name__}: {error}). Check that its scheduler runs, "
                f"and that every worker has napari-asplund {__version__}."
            ) from error


class _Opaque:
    """Keeps Dask from taking a dataclass apart to look for tasks in it."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _itself(work: _Opaque) -> _Opaque:
    return work


def _run(work: _Opaque, job: _Opaque, version: str) -> Any:
    if version != __version__:  # A worker may join and get an image before it is looked at.
        raise RuntimeError(f"a worker has version {__version__}")
    return work.value(job.value, 1, lambda share: None)

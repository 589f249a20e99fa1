"""A connection to a dask.distributed scheduler."""

import time
import warnings
from concurrent.futures import Executor
from importlib.metadata import version
from typing import Any, Self

from wanplan.model.errors import InputError, PlanError

_SECONDS_TO_CONNECT = 10
_SECONDS_WITH_NO_WORKER = 60


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--cluster needs dask. Install wanplan with its [cluster] extra.") from None
        connect: Any = distributed.Client
        try:
            self._client = connect(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot reach a dask scheduler at {address!r}: {error}. Give one such as tcp://HOST:8786."
            ) from None
        self._address, self._last_seen = address, time.monotonic()
        self.executor: Executor = self._client.get_executor(pure=False)

    def __enter__(self) -> Self:
        for worker, found in self._client.run(version, "wanplan", on_error="return").items():
            if found != version("wanplan"):
                self._client.close()
                has = f"wanplan {found}" if isinstance(found, str) else "no wanplan"
                raise InputError(
                    f"The worker {worker} has {has}. Install {version('wanplan')} on every worker."
                )
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def slots(self) -> int:
        return max(int(sum(self._client.nthreads().values())), 1)

    def share(self, value: object) -> Any:
        """Stands for the value in jobs. The scheduler keeps it too, so it outlives any worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_Held(value), pure=False)

    def check(self, waiting_for: str) -> None:
        """dask itself would wait for ever."""
        try:
            if self._client.nthreads():
                self._last_seen = time.monotonic()
        except Exception as error:
            raise PlanError(
                f"{waiting_for} could not be finished: the scheduler at {self._address} is gone."
            ) from error
        if time.monotonic() > self._last_seen + _SECONDS_WITH_NO_WORKER:
            raise PlanError(
                f"{waiting_for} could not be finished: {self._address} has had no worker for "
                f"{_SECONDS_WITH_NO_WORKER} s. Start one with 'dask worker'."
            )


class _Held:
    def __init__(self, value: object) -> None:
        self._value = value

    def __call__(self) -> object:
        return self._value

"""The workers of a Dask cluster. Inputs and records travel through the scheduler, so no disk is shared."""

import logging
import operator
import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, Self

from hcng_base.errors import InputError

log = logging.getLogger(__name__)
_CONNECT_S = 10
_SPARE = 16  # days queued beyond the workers, so that workers which join later find some


class Cluster:
    """Tasks name only the standard library, so the scheduler itself needs no hcng-sim."""

    def __init__(self, job: Callable[[Any], Any], address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("`scheduler` needs Dask; install it with: pip install 'hcng-sim[dask]'") from None
        self._address = address
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}); start one, and give it as tcp://HOST:PORT"
            ) from None
        workers = len(self._client.nthreads())
        if not workers:
            log.warning("The scheduler at %s has no workers yet; waiting for one", address)
        self.capacity = workers + _SPARE
        # As a task's result, and not as scattered data, the job outlives the worker that holds it.
        self._job = self._client.submit(pickle.loads, pickle.dumps(job), pure=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._client.close()

    def submit(self, day: object) -> Any:
        return self._client.submit(operator.call, self._job, day, pure=False)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except ImportError as error:
            raise InputError(f"a worker of {self._address} cannot run days ({error}); install hcng-sim there") from None
        except KilledWorker:
            raise InputError(f"one day keeps losing its worker at {self._address}; see the workers' logs") from None
        except (CancelledError, OSError):
            raise InputError(f"the scheduler at {self._address} was lost; run the same command to continue") from None

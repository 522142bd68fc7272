"""A real Dask cluster of worker processes, which listens on loopback only."""

import logging
from contextlib import contextmanager

from distributed import LocalCluster


@contextmanager
def local_cluster(workers, scratch):
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",  # of the bare HTTP server that Dask always opens
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(scratch),
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster

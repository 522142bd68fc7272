"""Fill the kernel cache before the tests, so that real-time flights do not share the cores with the compiler."""

import os
from concurrent.futures import ProcessPoolExecutor


def imaging():
    from swathd.daemon.imaging.warm_up import warm_up

    warm_up()


def simulator():
    from tests.daemon.running import small_flight

    small_flight().samples(0, 0, 1)


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor() as pool:
        for job in [pool.submit(imaging), pool.submit(simulator)]:
            job.result()

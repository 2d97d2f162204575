"""Parallel execution: a pool of workers for function calls, and threads for compiled code."""

from bayesego.parallel.cores import available_cores, side_by_side, spread_over_cores
from bayesego.parallel.pool import ClusterLost, Pool, connect, finished
from bayesego.parallel.processes import WorkerDied, abandonment_test

__all__ = [
    "ClusterLost",
    "Pool",
    "WorkerDied",
    "abandonment_test",
    "available_cores",
    "connect",
    "finished",
    "side_by_side",
    "spread_over_cores",
]

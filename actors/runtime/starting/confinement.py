"""The environment in which edgepad's own Ray contacts nothing outside, demands a token, and stays small.

A plain `ray.init()` asks cloud metadata addresses which provider it runs on, even with usage statistics off. The
process that asks is not started here (see `ray_node`). It would also keep quiet on finding ~/ray_bootstrap_config.yaml,
so Ray's processes get a private home folder that holds one.
"""

import os
import site
from pathlib import Path

_OF_ANOTHER_RAY = ("RAY_ADDRESS", "RAY_AUTH_TOKEN", "RAY_REDIS_ADDRESS", "RAY_GCS_SERVER_PORT")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

# Threads count against `ulimit -u`, and their stacks and arenas against `ulimit -v`.
_FEW_THREADS = {
    "MALLOC_ARENA_MAX": "2",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
    "RAY_num_server_call_thread": "1",
    "RAY_core_worker_num_server_call_thread": "1",
    "RAY_num_grpc_internal_threads": "1",
    "RAY_worker_num_grpc_internal_threads": "1",
    "RAY_gcs_server_rpc_server_thread_num": "2",
    "RAY_gcs_server_rpc_client_thread_num": "2",
    "RAY_object_manager_rpc_threads_num": "2",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_start_python_gc_manager_thread": "0",
    "RAY_prestart_worker_first_driver": "0",
}


def attached_environment() -> dict[str, str]:
    """For a process that joins somebody's cluster."""
    # Under `uv run`, Ray would otherwise rebuild the environment for each worker.
    return {**os.environ, **_ONE_THREAD, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0", "RAY_USAGE_STATS_ENABLED": "0"}


def confined_environment(folder: Path, token: str) -> dict[str, str]:
    """For a process that starts a node. `folder` is private, and takes the node's logs and sockets too."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    (folder / "token").write_text(token)
    return {
        **_FEW_THREADS,
        "RAY_max_direct_call_object_size": "2000000",  # a batch's messages need no detour through the object store
        **{name: value for name, value in attached_environment().items() if name not in _OF_ANOTHER_RAY},
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "RAY_TMPDIR": str(folder),
        # A node is given its address. Without this, Ray also looks up the route to a public DNS server to find one.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_REPORT_URL": "none:",
        # Where Ray finds a TPU, it asks the cloud's metadata server for these.
        **dict.fromkeys(("TPU_ACCELERATOR_TYPE", "TPU_NAME", "TPU_WORKER_ID", "TPU_TOPOLOGY"), "0"),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN_PATH": str(folder / "token"),
    }

"""Joining a cluster that is running, or saying quickly why that cannot be. Ray itself retries for minutes."""

import logging
import os
import socket
from contextlib import suppress

import ray
from ray._common.usage.usage_lib import get_cluster_metadata
from ray._private import ray_constants, services, utils
from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
from ray._raylet import GcsClient  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError, RayError

from edgepad.actors.runtime.starting.addresses import ELSEWHERE, Address, host_and_port
from edgepad.support.errors import InputError

_ANSWER_S = 5
_NO_HEAD = (
    "something listens there, but it does not answer as Ray's head does. Give the port of `ray start --head`, "
    "usually 6379, and not the dashboard's or the client server's."
)


def connect(gcs_address: str) -> None:
    ray.init(address=gcs_address, logging_level=logging.CRITICAL, log_to_driver=False)


def _find(address: Address) -> str:
    if address.value != "auto":
        return address.value
    try:
        return str(services.get_ray_address_from_environment("auto", None))
    except ConnectionError:
        raise InputError(f"{address}: no Ray node runs on this machine. {ELSEWHERE}") from None


def _knock(address: Address, gcs_address: str) -> None:
    """Ray's head speaks HTTP/2, whose servers answer its preface with a frame of settings."""
    try:
        probe = socket.create_connection(host_and_port(gcs_address), timeout=_ANSWER_S)
    except OSError as error:
        raise InputError(f"{address}: {error.strerror or error}. Start the cluster, or check the address.") from None
    with probe, suppress(OSError):
        if probe.getpeername()[0].startswith(("127.", "::1")):
            ray_constants.ENABLE_RAY_CLUSTER = False  # or Ray would swap it for this machine's outside address
        probe.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        if os.environ.get("RAY_USE_TLS", "0") != "0" or probe.recv(4, socket.MSG_WAITALL)[3:] == b"\x04":
            return
    raise InputError(f"{address}: {_NO_HEAD}")


def attach(address: Address) -> str:
    """Returns the address of the cluster's GCS."""
    os.environ.pop("RAY_ADDRESS", None)
    _knock(address, gcs_address := _find(address))
    try:
        ensure_token_if_auth_enabled(create_token_if_missing=False)
        client = GcsClient(address=gcs_address)
        metadata, nodes = get_cluster_metadata(client), client.get_all_node_info(_ANSWER_S)
    except AuthenticationError:
        raise InputError(
            f"{address}: the token is missing or wrong. Put the cluster's in RAY_AUTH_TOKEN or ~/.ray/auth_token. "
            "If it uses none, set RAY_AUTH_MODE=disabled."
        ) from None
    except RayError:
        raise InputError(f"{address}: {_NO_HEAD}") from None
    try:
        utils.check_version_info(metadata or {}, "this machine")
    except RuntimeError as error:
        raise InputError(f"{address}: {' '.join(str(error).split())}. Install the same here.") from None
    if not {node.hex() for node, info in nodes.items() if info.state == info.ALIVE} & set(services.find_node_ids()):
        raise InputError(
            f"{address}: this machine is no node of that cluster, so it cannot drive it. {ELSEWHERE} "
            f"`ray start --address={gcs_address} --num-cpus=0` makes this machine a node."
        )
    connect(gcs_address)
    return gcs_address

"""A policy object, in a form that can travel to nodes that lack the user's files."""

import dataclasses
import functools
import pickle
import sys

import cloudpickle

from edgepad.algorithms.catalogue import Algorithm
from edgepad.algorithms.fingerprint import is_users_own, reachable
from edgepad.network.errors import InputError


def portable(algorithm: Algorithm) -> Algorithm:
    """Make a policy object carry its own code. Any other algorithm does so already."""
    if algorithm.argument or algorithm.make_policy is None:
        return algorithm
    policy = algorithm.make_policy()
    names = {getattr(value, "__module__", getattr(value, "__name__", None)) for value, _ in reachable(policy)}
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules and is_users_own(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return dataclasses.replace(algorithm, make_policy=functools.partial(pickle.loads, cloudpickle.dumps(policy)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{algorithm.name} cannot be sent to Ray's workers: {error}. Use placement inline.") from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)

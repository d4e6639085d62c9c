"""Offloading, subchannel and power allocation in multi-cell OFDMA networks.

These names are the public interface; the modules under them may change. Each is imported on first use, because every
actor imports this package, and a user's actor should load little.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edgepad.algorithms.policy import Cell as Cell
    from edgepad.algorithms.policy import Policy as Policy
    from edgepad.experiments.campaign import run as run
    from edgepad.experiments.export import export as export
    from edgepad.experiments.merging import merge as merge
    from edgepad.experiments.reports.report import report as report
    from edgepad.experiments.results import Results as Results
    from edgepad.experiments.scenarios import load_scenario as load_scenario
    from edgepad.experiments.single_drops import draw as draw
    from edgepad.experiments.single_drops import solve as solve
    from edgepad.network.errors import InputError as InputError
    from edgepad.network.errors import RunError as RunError
    from edgepad.network.instance import Allocation as Allocation
    from edgepad.network.instance import Instance as Instance
    from edgepad.network.scenario import Scenario as Scenario

_HOMES = {
    "Allocation": "network.instance",
    "Cell": "algorithms.policy",
    "InputError": "network.errors",
    "Instance": "network.instance",
    "Policy": "algorithms.policy",
    "Results": "experiments.results",
    "RunError": "network.errors",
    "Scenario": "network.scenario",
    "draw": "experiments.single_drops",
    "export": "experiments.export",
    "load_scenario": "experiments.scenarios",
    "merge": "experiments.merging",
    "report": "experiments.reports.report",
    "run": "experiments.campaign",
    "solve": "experiments.single_drops",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'edgepad' has no attribute {name!r}")
        return getattr(importlib.import_module(f"edgepad.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__

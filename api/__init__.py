"""Offloading, subchannel and power allocation in multi-cell OFDMA networks.

These names are the public interface; the modules under them may change. Each is imported on first use, because every
actor imports this package, and a user's actor should load little.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edgepad import learning as learning
    from edgepad.algorithms.plugins.cell_batch import CellBatch as CellBatch
    from edgepad.algorithms.plugins.policy import Cell as Cell
    from edgepad.algorithms.plugins.policy import CentralPolicy as CentralPolicy
    from edgepad.algorithms.plugins.policy import Policy as Policy
    from edgepad.campaigns import merge as merge
    from edgepad.campaigns import run as run
    from edgepad.experiments.evaluation import evaluate as evaluate
    from edgepad.experiments.policy_check import check_policy as check_policy
    from edgepad.experiments.reports.export import export as export
    from edgepad.experiments.single_drops import draw as draw
    from edgepad.experiments.single_drops import solve as solve
    from edgepad.experiments.studies.report import report as report
    from edgepad.network.instance import Allocation as Allocation
    from edgepad.network.instance import Instance as Instance
    from edgepad.network.scenario.keys import Scenario as Scenario
    from edgepad.network.scenario.loading import load_scenario as load_scenario
    from edgepad.results import Results as Results
    from edgepad.support.errors import InputError as InputError
    from edgepad.support.errors import RunError as RunError

_HOMES = {
    "Allocation": "network.instance",
    "Cell": "algorithms.plugins.policy",
    "CellBatch": "algorithms.plugins.cell_batch",
    "CentralPolicy": "algorithms.plugins.policy",
    "InputError": "support.errors",
    "Instance": "network.instance",
    "Policy": "algorithms.plugins.policy",
    "Results": "results",
    "RunError": "support.errors",
    "Scenario": "network.scenario.keys",
    "check_policy": "experiments.policy_check",
    "draw": "experiments.single_drops",
    "evaluate": "experiments.evaluation",
    "export": "experiments.reports.export",
    "load_scenario": "network.scenario.loading",
    "merge": "campaigns",
    "report": "experiments.studies.report",
    "run": "campaigns",
    "solve": "experiments.single_drops",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "learning":
            return importlib.import_module("edgepad.learning")
        if name not in _HOMES:
            raise AttributeError(f"module 'edgepad' has no attribute {name!r}")
        from edgepad.support.errors import refuse_windows

        refuse_windows()
        return getattr(importlib.import_module(f"edgepad.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "learning"]

"""The command scenario."""

from edgepad.cli import options


def scenario(scenario: options.ScenarioArgument, settings: options.Set = None) -> None:
    """Print a scenario as commented TOML, ready to edit: edgepad scenario loaded > mine.toml"""
    from edgepad.network.scenario.loading import load_scenario
    from edgepad.network.scenario.template import as_toml

    print(as_toml(load_scenario(scenario, options.parse_settings(settings))))

"""Made-up sites, and shorthand for reading them."""

import shlex

import numpy as np

from edgepad.network.geometry.real_sites import read_deployment
from edgepad.network.geometry.site_files import read_file
from edgepad.network.scenario.loading import load_scenario


def town(count):
    """[site, 2] longitudes and latitudes, within 2 km of the middle. Either could be the other."""
    return np.random.default_rng(0).uniform((11.33, 44.48), (11.35, 44.5), (count, 2)).round(6).tolist()


def write(path, header, rows):
    path.write_text("".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)] if line))
    return path


def positions_of(path, columns=None, where=None):
    return read_file(path, columns, where, of_sites=True)


def deployment_of(sites, *, antennas=False, **keys):
    settings = {f"network.{key}": value for key, value in (keys | {"sites": sites}).items()}
    return read_deployment(load_scenario("paper", settings).network, antennas=antennas)


def notes_of(deployment):
    return [note for file in deployment.left_out for note in file.notes()]


def suggested(message):
    """The settings that a message suggests, as a shell would split them: (key without its section, value)."""
    pieces = [shlex.shlex(piece, posix=True) for piece in str(message).split("--set ")[1:]]
    for piece in pieces:
        piece.whitespace_split = True
    return [tuple(piece.get_token().removeprefix("network.").split("=", 1)) for piece in pieces]

"""From a map's coordinate system to longitude and latitude on WGS 84."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from edgepad.network.arrays import Floats
from edgepad.network.errors import InputError
from edgepad.network.files.positions.table import shown

_WGS_84 = re.compile(r".*(EPSG[:/]+([\d.]*[:/])?(4326|4979)|CRS84h?)", re.IGNORECASE)


@contextmanager
def needing_extra(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f'{name} needs {error.name}, which is not installed. Run pip install ".[maps]" in the checkout.'
        ) from None


def is_wgs_84(crs: str) -> bool:
    return bool(_WGS_84.fullmatch(crs))


def to_degrees(xy: Floats, crs: str, name: str, remedy: str) -> Floats:
    """[row, 2] east and north, in any system; not finite where a point lies outside it. No grid is downloaded."""
    with needing_extra(name):
        from pyproj import CRS, Transformer, exceptions
        from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

    fetches = is_network_enabled()
    set_network_enabled(False)
    try:
        system = CRS(crs)
        if not system.is_geographic and not system.is_projected:
            raise exceptions.CRSError(crs)
        return np.column_stack(Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*xy.T))
    except (exceptions.ProjError, ValueError):
        raise InputError(
            f"{name}: {shown(crs)} is no known coordinate system of a map of the Earth. {remedy}"
        ) from None
    finally:
        set_network_enabled(fetches)

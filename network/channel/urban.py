"""The large-scale model of 3GPP TR 38.901 for UMa and UMi (street canyon). docs/3gpp.md lists the readings taken.

Distances are in metres, the carrier f in GHz, and losses in dB, as in the report's tables.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from edgepad.network.channel.antennas import NEPERS_PER_DB, Masts, column_gain, element_gain_db, offset_from_mast_m
from edgepad.network.channel.gains import Links
from edgepad.network.channel.propagation import CURVE_POINTS, CURVE_STEP, STILL, Dwellings, MeanChannel, PathLoss
from edgepad.network.channel.randomness import Purpose, child, drop_keys, normal, uniform
from edgepad.network.channel.sinusoids import SINUSOIDS, TABLE_SIZE, fill_for_shadowing, shadowing_there
from edgepad.network.geometry.layout import Geometry
from edgepad.network.scenario.keys import PropagationSettings
from edgepad.support.arrays import Floats, Ints, Keys, inner_kernel, kernel

SITE_HEIGHT_M = {"uma": 25.0, "umi": 10.0}
_STREET_HEIGHT_M, _STOREY_M = 1.5, 3.0
_FEWEST_STOREYS, _MOST_STOREYS = 4, 8
_DEEPEST_M, _INDOOR_DB_PER_M = 25.0, 0.5
_LOW_WALL_SPREAD_DB, _HIGH_WALL_SPREAD_DB = 4.4, 6.5
_LIGHT_M_PER_NS = 0.3  # the report's own rounding
_FAR_EXPONENT = 3.2  # distant links in sight carry the mean: they lose as d^2.2, and their share falls as 1 / d


def _wall_db(glass_share: float, glass_db: float, carrier_ghz: float) -> float:
    """Table 7.4.3-2, for a wall of glass and concrete."""
    concrete_db = 5 + 4 * carrier_ghz
    return 5 - 10 * math.log10(glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10))


class Urban(NamedTuple):
    macro: bool  # UMa, or else UMi
    carrier_ghz: float
    min_distance_m: float
    indoor_share: float
    low_wall_db: float
    high_wall_db: float
    further_loss_db: float

    @classmethod
    def of(cls, settings: PropagationSettings) -> Self:
        f = settings.carrier_hz / 1e9
        low_db, high_db = _wall_db(0.3, 2 + 0.2 * f, f), _wall_db(0.7, 23 + 0.3 * f, f)
        macro, further_db = settings.model == "uma", settings.penetration_loss_db
        return cls(macro, f, settings.min_distance_m, settings.indoor_share, low_db, high_db, further_db)


@kernel
def draw_dwellings(keys: Keys, user_ids: Ints, model: Urban) -> Dwellings:
    """Clause 7.4.3.1: the depth is the lesser of two uniform ones, and half the buildings have each kind of wall."""
    shape = (len(keys), user_ids.shape[1])
    height_m, depth_m, loss_db = np.full(shape, _STREET_HEIGHT_M), np.zeros(shape), np.zeros(shape)
    for d in range(len(keys)):
        for user in range(shape[1]):
            key = child(keys[d], user_ids[d % len(user_ids), user])
            if uniform(key, 2) < model.indoor_share:
                storeys = _FEWEST_STOREYS + int(uniform(key, 3) * (_MOST_STOREYS - _FEWEST_STOREYS + 1))
                height_m[d, user] += _STOREY_M * int(uniform(key, 4) * storeys)
                depth_m[d, user] = _DEEPEST_M * min(uniform(key, 5), uniform(key, 6))
                if uniform(key, 7) < 0.5:
                    wall_db = model.low_wall_db + _LOW_WALL_SPREAD_DB * normal(key)
                else:
                    wall_db = model.high_wall_db + _HIGH_WALL_SPREAD_DB * normal(key)
                loss_db[d, user] = wall_db + _INDOOR_DB_PER_M * depth_m[d, user]
    return Dwellings(height_m, depth_m, loss_db)


@inner_kernel
def _over_rooftops(distance_m: float, user_height_m: float, model: Urban) -> float:
    """C(d, h) of Tables 7.4.1-1 and 7.4.2-1, by which a high floor sees a macro site better."""
    if not model.macro or user_height_m <= 13 or distance_m <= 18:
        return 0.0
    return float(((user_height_m - 13) / 10) ** 1.5 * 1.25 * (distance_m / 100) ** 3 * math.exp(-distance_m / 150))


@kernel
def sight_probability(outdoor_distance_m: float, user_height_m: float, model: Urban) -> float:
    """Table 7.4.2-1."""
    close = 18 / max(outdoor_distance_m, 18.0)
    at_street = close + math.exp(-outdoor_distance_m / (63 if model.macro else 36)) * (1 - close)
    return at_street * (1 + _over_rooftops(outdoor_distance_m, user_height_m, model))


@inner_kernel
def _surroundings_m(distance_m: float, user_height_m: float, key: np.uint64, model: Urban) -> float:
    """h_E in note 1 of Table 7.4.1-1: 1 m with probability 1 / (1 + C), else one of 12, 15, ... below the user."""
    if uniform(key, 3) * (1 + _over_rooftops(distance_m, user_height_m, model)) < 1:
        return 1.0
    return 12 + _STOREY_M * int(uniform(key, 4) * ((user_height_m - _STREET_HEIGHT_M - 12) / _STOREY_M + 1))


@kernel
def path_loss_db(
    distance_m: float,
    site_height_m: float,
    user_height_m: float,
    surroundings_m: float,
    model: Urban,
    *,
    in_sight: bool,
) -> float:
    """Table 7.4.1-1, at the horizontal `distance_m`. Beyond the breakpoint the loss in sight grows as d^4."""
    rise_m, log_f = site_height_m - user_height_m, math.log10(model.carrier_ghz)
    log_d = math.log10(distance_m**2 + rise_m**2) / 2
    ground_m = surroundings_m if surroundings_m < site_height_m else 1.0  # a real mast may be lower than the report's
    breakpoint_m = 4 * (site_height_m - ground_m) * (user_height_m - ground_m) * model.carrier_ghz / _LIGHT_M_PER_NS
    at_1m_db, slope_db = (28.0, 22.0) if model.macro else (32.4, 21.0)
    loss_db = at_1m_db + slope_db * log_d + 20 * log_f
    if distance_m > breakpoint_m:
        loss_db += (40 - slope_db) * (log_d - math.log10(breakpoint_m**2 + rise_m**2) / 2)
    if in_sight:
        return loss_db
    if model.macro:
        return max(loss_db, 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (user_height_m - _STREET_HEIGHT_M))
    return max(loss_db, 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (user_height_m - _STREET_HEIGHT_M))


@inner_kernel
def _shadowing_db(model: Urban, *, indoor: bool, in_sight: bool) -> float:
    """Its standard deviation, from Table 7.5-6."""
    return 7.0 if indoor else 4.0 if in_sight else 6.0 if model.macro else 7.82


@inner_kernel
def _correlation_m(model: Urban, *, indoor: bool, in_sight: bool) -> float:
    """The shadowing's correlation distance, from the same table."""
    return 7.0 if indoor else (37.0 if in_sight else 50.0) if model.macro else 10.0 if in_sight else 13.0


@kernel
def urban_gains(
    keys: Keys, links: Links, user_xy_m: Floats, moved_m: Floats, homes: Dwellings, masts: Masts, model: Urban
) -> Floats:
    """[drop, link] without fading. A site's sectors share the line of sight and the shadowing.

    A link keeps its random number for the line of sight as its user moves, so that changes only with the distance.
    """
    turns, tables, rho = np.empty(SINUSOIDS), np.empty((2, TABLE_SIZE), np.int64), np.ones(2)  # out of sight, and in
    gain = np.zeros((len(keys), len(links.user)))
    for d in range(len(keys)):
        ids, last = links.user_ids[d % len(links.user_ids)], (-1, -1, 0.0, 0.0)
        bearing_rad, elevation_rad, shared, filled_for = 0.0, 0.0, 0.0, np.full(2, -1)
        for link in range(len(links.user)):
            user, cell = links.user[link], links.cell[link]
            if ids[user] < 0:
                continue
            site, site_height_m, tilt_rad = masts.site[cell], masts.height_m[cell], masts.tilt_rad[cell]
            if (user, site, site_height_m, tilt_rad) != last:
                last, key = (user, site, site_height_m, tilt_rad), child(child(keys[d], ids[user]), site)
                height_m, depth_m = homes.height_m[d, user], homes.depth_m[d, user]
                east_m, north_m = offset_from_mast_m(user_xy_m[d, user, 0], user_xy_m[d, user, 1], masts, cell)
                distance_m = max(math.sqrt(east_m**2 + north_m**2), model.min_distance_m)
                in_sight = uniform(key, 2) < sight_probability(distance_m - depth_m, height_m, model)
                surroundings_m = _surroundings_m(distance_m, height_m, key, model)
                loss_db = path_loss_db(distance_m, site_height_m, height_m, surroundings_m, model, in_sight=in_sight)
                shadowing, kind = normal(key), int(in_sight and depth_m == 0)
                if len(moved_m):
                    if user != filled_for[kind]:
                        user_key = child(keys[d], ids[user])
                        over_m = _correlation_m(model, indoor=depth_m > 0, in_sight=in_sight)
                        rho[kind] = fill_for_shadowing(user_key, moved_m[d, user], over_m, turns, tables[kind])
                        filled_for[kind] = user
                    shadowing = shadowing_there(shadowing, key, rho[kind], tables[kind])
                loss_db += _shadowing_db(model, indoor=depth_m > 0, in_sight=in_sight) * shadowing
                loss_db += homes.loss_db[d, user] + model.further_loss_db
                bearing_rad = math.atan2(east_m, north_m)
                elevation_rad = math.atan2(height_m - site_height_m, distance_m)
                shared = math.exp(-loss_db * NEPERS_PER_DB) * column_gain(elevation_rad, tilt_rad)
            element_db = element_gain_db(masts.azimuth_rad[cell], bearing_rad, elevation_rad)
            gain[d, link] = shared * math.exp(element_db * NEPERS_PER_DB)
    return gain


@kernel
def mean_urban_gain(distance_m: float, site_height_m: float, tilt_rad: float, model: Urban) -> float:
    """Of a distant user, over floors, line of sight and shadowing. It leaves out the element and the building."""
    total, distance_m = 0.0, max(distance_m, model.min_distance_m)
    for floor in range(-1, _MOST_STOREYS):  # -1 is the street
        height_m, share = _STREET_HEIGHT_M + _STOREY_M * max(floor, 0), 1 - model.indoor_share
        if floor >= 0:
            storeys = np.arange(_FEWEST_STOREYS, _MOST_STOREYS + 1)
            share = model.indoor_share * np.mean((floor < storeys) / storeys)
        share *= column_gain(math.atan2(height_m - site_height_m, distance_m), tilt_rad)
        chance = min(sight_probability(distance_m, height_m, model), 1.0)
        for in_sight in (True, False):
            loss_db = (
                path_loss_db(distance_m, site_height_m, height_m, 1.0, model, in_sight=in_sight) + model.further_loss_db
            )
            spread = _shadowing_db(model, indoor=floor >= 0, in_sight=in_sight) * NEPERS_PER_DB
            total += share * (chance if in_sight else 1 - chance) * math.exp(spread**2 / 2 - loss_db * NEPERS_PER_DB)
    return total


class UrbanModel:
    def __init__(self, settings: PropagationSettings, geometry: Geometry, seed: int) -> None:
        self._seed, self.urban = seed, Urban.of(settings)
        self.masts = Masts.of(geometry, SITE_HEIGHT_M[settings.model], settings.downtilt_deg)
        self.keep_clear_m = settings.min_distance_m

    def slow_gains(self, drops: Ints, links: Links, user_xy_m: Floats, moved_m: Floats = STILL) -> Floats:
        keys, homes = drop_keys(self._seed, drops, Purpose.SIGHT), self.dwellings(drops, links.user_ids)
        return urban_gains(keys, links, user_xy_m, moved_m, homes, self.masts, self.urban)

    def dwellings(self, drops: Ints, ids: Ints) -> Dwellings:
        return draw_dwellings(drop_keys(self._seed, drops, Purpose.DWELLING), ids, self.urban)

    def mean_channel(self) -> MeanChannel:
        mounts = np.column_stack([np.ceil(self.masts.height_m), self.masts.tilt_rad])
        mounts, curve_of_cell = np.unique(mounts, axis=0, return_inverse=True)
        distances_m = np.exp(CURVE_STEP * np.arange(CURVE_POINTS))
        curves = np.log([[mean_urban_gain(d_m, h_m, tilt, self.urban) for d_m in distances_m] for h_m, tilt in mounts])
        return MeanChannel(self.masts, PathLoss(0.0, _FAR_EXPONENT, 0.0, 0.0), curves, curve_of_cell.ravel())

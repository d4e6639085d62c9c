"""A scenario's propagation model on its sites: the gains without fading, whichever the model."""

import numpy as np

from edgepad.network.channel.antennas import NEPERS_PER_DB, Masts
from edgepad.network.channel.gains import Links
from edgepad.network.channel.path_loss import PathLoss, power_law_gains
from edgepad.network.channel.randomness import Purpose, drop_keys
from edgepad.network.channel.urban import SITE_HEIGHT_M, Dwellings, Urban, draw_dwellings, urban_gains
from edgepad.network.geometry.layout import Geometry
from edgepad.network.scenario.keys import PropagationSettings
from edgepad.support.arrays import Floats, Ints


class Propagation:
    """`ids` are [drop or 1, user]."""

    def __init__(self, settings: PropagationSettings, geometry: Geometry, seed: int) -> None:
        self._seed = seed
        self.masts = Masts.of(geometry, SITE_HEIGHT_M.get(settings.model, 0.0))
        self.path_loss = PathLoss.of(settings)
        self.urban = Urban.of(settings) if settings.model in SITE_HEIGHT_M else None
        self.keep_clear_m = settings.min_distance_m if self.urban else 0.0  # 3GPP drops no user nearer to its site

    def dwellings(self, drops: Ints, ids: Ints) -> Dwellings | None:
        return self.urban and draw_dwellings(drop_keys(self._seed, drops, Purpose.DWELLING), ids, self.urban)

    def building_gains(self, drops: Ints, ids: Ints) -> Floats | None:
        """[drop, user]: the factor that all of a user's links share, if the model has buildings."""
        homes = self.dwellings(drops, ids)
        return None if homes is None else np.exp(-NEPERS_PER_DB * homes.loss_db)

    def slow_gains(self, drops: Ints, links: Links, user_xy_m: Floats) -> Floats:
        """[drop, link], for users at `user_xy_m` [drop, user, 2]."""
        if self.urban and (homes := self.dwellings(drops, links.user_ids)):
            keys = drop_keys(self._seed, drops, Purpose.SIGHT)
            return urban_gains(keys, links, user_xy_m, homes, self.masts, self.urban)
        keys = drop_keys(self._seed, drops, Purpose.CHANNEL)
        return power_law_gains(keys, links, user_xy_m, self.masts, self.path_loss)

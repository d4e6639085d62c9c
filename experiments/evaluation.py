"""The independent check, on powers that a user gives."""

import os

import numpy as np
from numpy.typing import ArrayLike

from edgepad.network.drops.feasibility import check_whole
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.instance import Allocation, Instance
from edgepad.network.instance_checks import checked
from edgepad.network.instance_files import read_instance
from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError
from edgepad.support.paths import user_path


def _powers_w(given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    remedy = f"Give radiated watts of shape {shape}, [user, subchannel], with zeros for a local user."
    try:
        power_w = np.asarray(given)
    except ValueError:
        raise InputError(f"power_w has rows of unequal length. {remedy}") from None
    if power_w.shape != shape or power_w.dtype.kind not in "fiu":
        raise InputError(f"power_w is {power_w.dtype} of shape {power_w.shape}. {remedy}")
    if not (np.isfinite(power_w) & (power_w >= 0)).all():
        raise InputError(f"power_w holds a negative, infinite or NaN power. {remedy}")
    return np.array(power_w, np.float64, order="C")


def evaluate(instance: Instance | str | os.PathLike[str], power_w: ArrayLike) -> Allocation:
    """Check radiated powers [user, subchannel] on an Instance, or its file, under the interference that they cause.

    A user without power computes locally. sinr_un = p_un h_un / (noise + I_n), where I is from the other cells.
    """
    given = checked(instance) if isinstance(instance, Instance) else read_instance(user_path(instance))
    sent_w = _powers_w(power_w, given.gain.shape[::2])
    (batch,) = GivenDrops.of(given).batches(np.array([given.drop]))
    by_cell, offload = batch.user_ids[0], np.asarray(sent_w.any(axis=1))
    found, interference_w = check_whole(batch, offload[None, by_cell].copy(), sent_w[None, by_cell].copy())
    own_gain = given.gain[np.arange(len(sent_w)), given.serving_cell]
    return Allocation(
        total_power_w=float(found.consumed_w.sum()),
        offload=offload,
        power_w=sent_w,
        feasible=bool(found.feasible.all()),
        rate_bps=found.rate_bps[0, np.argsort(by_cell)],
        sinr=sent_w * own_gain / (given.noise_w + interference_w[0, given.serving_cell]),
    )

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq

from edgepad.actors.protocol.shortfall import owed
from edgepad.network.channel.radio import Radio
from edgepad.network.drops.feasibility import TrueUsers

DECADES = st.floats(-9, 9).map(lambda exponent: 10**exponent)


@given(st.lists(DECADES | st.just(0.0), min_size=1, max_size=30), DECADES, st.floats(0, 6))
@example([1e9] * 30, 630.0, 1.0)
@example([0.0], 1.0, 0.0)
def test_a_short_user_owes_the_power_at_which_it_has_its_rate_or_else_a_miss(sinr, rate_nats, cap_decades):
    gain, count, cap = np.array([[sinr]], np.float32), len(sinr), 10**cap_decades
    radio, ones = Radio(1.0, np.log(2), cap * count, 0.0, 1.0), np.ones((1, 1, count))
    users = TrueUsers(np.arange(2), gain, np.array([[rate_nats]]), np.zeros((1, 1)), radio)
    consumed_w, missed = owed(users, np.zeros(ones.shape, np.int16), ones, ones)

    def excess(factor):
        return np.log1p(factor * gain.astype(float)).sum() - rate_nats

    factor = brentq(excess, 1, cap) if excess(1) < -1e-9 * rate_nats and excess(cap) >= 0 else 1
    assert (consumed_w[0, 0] / count, missed[0, 0]) == (pytest.approx(factor), excess(cap) < -1e-9 * rate_nats)

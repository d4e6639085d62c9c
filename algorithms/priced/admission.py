"""Admission under the server's rate (C3): a 0-1 knapsack, by branch and bound."""

import numpy as np

from edgepad.support.arrays import Bools, Floats, kernel

FULL_LOAD = 1 + 1e-12
MAX_NODES = 4096  # enough for the whole tree of 12 users


@kernel
def best_admission(saving_w: Floats, load: Floats, max_users: int) -> Bools:
    """[user]: at most `max_users` with the largest sum of `saving_w` whose `load` adds up to at most 1.

    The first set tried is the greedy one by saving per load. After `MAX_NODES` branches the best so far stands.
    """
    wanted = np.flatnonzero((saving_w > 0) & (load <= FULL_LOAD))
    order = wanted[np.argsort(-saving_w[wanted] / (load[wanted] + 1e-100), kind="mergesort")]
    admitted, best_w = np.zeros(len(load), np.bool_), 0.0
    taken = np.empty(len(order), np.int64)  # a stack of places in `order`
    used, saved_w = np.zeros(len(order) + 1), np.zeros(len(order) + 1)  # by the height of the stack
    count, start = 0, 0
    for _ in range(MAX_NODES):
        bound_w, room = saved_w[count], FULL_LOAD - used[count]
        for user in order[start : start + max_users - count]:
            if load[user] > room:
                bound_w += saving_w[user] * room / load[user]
                break
            bound_w, room = bound_w + saving_w[user], room - load[user]
        else:
            if start + max_users - count < len(order):  # the count binds first, and this order gives no bound on that
                bound_w = np.inf
        if bound_w > best_w:
            for place in range(start, len(order)):
                if count == max_users:
                    break
                if used[count] + load[order[place]] <= FULL_LOAD:
                    taken[count] = place
                    used[count + 1] = used[count] + load[order[place]]
                    saved_w[count + 1] = saved_w[count] + saving_w[order[place]]
                    count += 1
            if saved_w[count] > best_w:
                best_w = saved_w[count]
                admitted[:] = False
                for place in taken[:count]:
                    admitted[order[place]] = True
        if count == 0:
            break
        count -= 1
        start = taken[count] + 1
    return admitted

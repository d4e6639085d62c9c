"""Branch and bound for an upper limit on a cluster's worth on one subchannel (step 5).

A node gives each link a greatest a, and some cells a sender with a least a. Raising several links from those least
values costs at least the sum of raising each alone. So the node is worth at most

    sum over cells of the best link's (nu r - fee - cost of raising it alone), less the cost at the least values.

A link's term only falls on the way down the tree, so an old one stands until it decides something.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.thorough.links import COST, IMPAIRMENT, Links, best_rise, lift, repercussions, silence
from edgepad.support.arrays import Bools, Floats, Ints, inner_kernel, kernel, large_inner_kernel

ROUNDING = 1e-8  # charged on the size of the terms that cancel
DEPTH_PER_CELL = 32
GREATEST_ECHO = 0.9  # echo x d in one step, which must stay clear of the pole at 1
WORTHWHILE_RISE = 0.1  # of the best rise; a smaller narrowing is not worth another look at the node
VALUE, RISE, SLOPE = range(3)
EXTRA_POWER, EXPOSURE, TOLL_EXPOSURE, WIDTH, BLAME = range(5)


class Tree(NamedTuple):
    """The stack of open nodes. A cell without a sender may stay silent, or send on any link that has a limit."""

    air: Floats  # [node, cell + 2, cell], at the least values
    cost_w: Floats  # [node], there
    sender: Ints  # [node, cell], a link or -1
    alone_w: Floats  # [node, cell], the sender's least a
    weight: Floats  # [node, cell], the sender's in `air`; pieces with less are ruled out
    most_w: Floats  # [node, link]
    limit_w: Floats  # [node, link], on its term; -inf if it is ruled out
    fresh: Bools  # [node, link]: the limit and the next two were worked out from this `air`
    echo_per_w: Floats  # [node, link]
    best: Floats  # [node, link, piece, 3], VALUE, RISE and SLOPE
    leader: Ints  # [node, cell], the link with the greatest limit, or -1 if silence is as good
    notes: Floats  # [cell, 5], on the leaders of the node in hand
    steps: Ints  # [1], the work so far


@inner_kernel
def _refresh(links: Links, tree: Tree, node: int, cell: int, link: int) -> None:
    """A NaN makes the node's cost NaN, which ends the search without a result."""
    air, alone_w, counted = tree.air[node], tree.alone_w[node, cell], tree.weight[node, cell]
    cost, echo_per_w = repercussions(links.harm_per_w, air, cell, link)
    impairment, limit_w = air[IMPAIRMENT, cell] + links.loudness[link], -np.inf
    for piece in range(links.weight.shape[1]):
        extra, value_w = links.weight[link, piece] - counted, -np.inf
        if not extra < 0:
            slope = impairment * (counted + cost + extra * (1 + echo_per_w * alone_w))
            value_w, rise_w = best_rise(
                links.nat_w[link], links.floor_w[link], alone_w, tree.most_w[node, link], slope, echo_per_w
            )
            value_w -= links.fee_w[link, piece] + extra * alone_w * impairment
            tree.best[node, link, piece, RISE], tree.best[node, link, piece, SLOPE] = rise_w, slope
            if not math.isfinite(value_w):
                tree.cost_w[node], value_w = np.nan, 0.0
        tree.best[node, link, piece, VALUE], limit_w = value_w, max(limit_w, value_w)
    tree.limit_w[node, link], tree.echo_per_w[node, link], tree.fresh[node, link] = limit_w, echo_per_w, True
    tree.steps[0] += 1 + links.weight.shape[1]


@inner_kernel
def _term_w(tree: Tree, node: int, cell: int) -> float:
    leader = tree.leader[node, cell]
    return 0.0 if leader < 0 else float(tree.limit_w[node, leader])


@inner_kernel
def _elect(links: Links, tree: Tree, node: int, cell: int) -> None:
    leader, best_w = tree.sender[node, cell], 0.0
    if leader < 0:
        for link in range(links.first[cell], links.first[cell + 1]):
            if tree.limit_w[node, link] > best_w:
                leader, best_w = link, tree.limit_w[node, link]
    tree.leader[node, cell] = leader


@inner_kernel
def _excess_w(links: Links, tree: Tree, node: int, target_w: float) -> float:
    """How far the node's limit lies above the target. If it does, all its leaders are fresh."""
    excess_w = -target_w
    for cell in range(len(tree.notes)):
        excess_w += _term_w(tree, node, cell)
    for cell in range(len(tree.notes)):
        while excess_w > tree.cost_w[node]:
            leader = tree.leader[node, cell]
            if leader < 0 or tree.fresh[node, leader]:
                break
            excess_w -= tree.limit_w[node, leader]
            _refresh(links, tree, node, cell, leader)
            _elect(links, tree, node, cell)
            excess_w += _term_w(tree, node, cell)
    return float(excess_w - tree.cost_w[node])


@inner_kernel
def _least_needed(links: Links, tree: Tree, node: int, cell: int, needed_w: float) -> tuple[float, float]:
    """The least a, and the least weight, with which the leader's term can exceed `needed_w`.

    A rate x below the best one loses at least nu x (x + 2 (1 - s)) / (2 + x), where s nu is the cost of a nat there.
    """
    link, alone_w = tree.leader[node, cell], tree.alone_w[node, cell]
    nat_w, floor_w, least_w, weight = links.nat_w[link], links.floor_w[link], np.inf, np.inf
    for piece in range(links.weight.shape[1]):
        spare = (tree.best[node, link, piece, VALUE] - needed_w) / nat_w
        if spare >= 0:
            rise_w = tree.best[node, link, piece, RISE]
            base_w, damping = floor_w + alone_w + rise_w, 1 - tree.echo_per_w[node, link] * rise_w
            half = 1 - min(1.0, tree.best[node, link, piece, SLOPE] * base_w / (nat_w * damping**2)) - spare / 2
            piece_w = base_w * math.exp(half - math.sqrt(half**2 + 2 * spare)) - floor_w
            least_w = min(least_w, piece_w if piece_w > alone_w else alone_w)
            weight = min(weight, links.weight[link, piece])
    return least_w, weight


@inner_kernel
def _stands_alone(links: Links, tree: Tree, node: int, cell: int, needed_w: float) -> bool:
    """Whether only the leader's term can exceed `needed_w`."""
    if tree.sender[node, cell] >= 0:
        return True
    if needed_w <= 0:
        return False
    for link in range(links.first[cell], links.first[cell + 1]):
        if link != tree.leader[node, cell] and tree.limit_w[node, link] > needed_w:
            return False
    return True


@inner_kernel
def _commit(links: Links, tree: Tree, node: int, cell: int, least_w: float, weight: float) -> float:
    """Make the leader send, with at least this weight. Returns its least a: `least_w`, or as near as is safe."""
    link, air, alone_w = tree.leader[node, cell], tree.air[node], tree.alone_w[node, cell]
    extra_w = (weight - tree.weight[node, cell]) * alone_w
    cost_w = extra_w * (air[IMPAIRMENT, cell] + links.loudness[link])
    for other in range(len(tree.notes)):
        air[COST, other] += extra_w * air[cell, other]
    least_w = min(least_w, alone_w + GREATEST_ECHO / repercussions(links.harm_per_w, air, cell, link)[1])
    cost_w += lift(links.harm_per_w, air, cell, link, links.loudness[link], weight, least_w - alone_w)
    tree.sender[node, cell], tree.alone_w[node, cell], tree.weight[node, cell] = link, least_w, weight
    tree.cost_w[node] += cost_w
    tree.limit_w[node, link] += cost_w
    for other in range(len(links.user)):
        tree.fresh[node, other] = False
    tree.steps[0] += len(tree.notes)
    return least_w


@inner_kernel
def _leading_piece(tree: Tree, node: int, link: int) -> int:
    piece = 0
    while tree.best[node, link, piece, VALUE] < tree.limit_w[node, link]:
        piece += 1
    return piece


@inner_kernel
def _narrow(links: Links, tree: Tree, node: int, excess_w: float) -> bool:
    """Raise the least values of leaders without whom the target is out of reach. Returns whether any rose."""
    narrowed = False
    for cell in range(len(tree.notes)):
        link, needed_w = tree.leader[node, cell], _term_w(tree, node, cell) - excess_w
        if link >= 0 and _stands_alone(links, tree, node, cell, needed_w):
            least_w, weight = _least_needed(links, tree, node, cell, needed_w)
            rise_w = tree.best[node, link, _leading_piece(tree, node, link), RISE]
            heavier = tree.sender[node, cell] >= 0 and weight > tree.weight[node, cell]
            if heavier or least_w - tree.alone_w[node, cell] > WORTHWHILE_RISE * rise_w:
                _commit(links, tree, node, cell, least_w, weight)
                narrowed = True
    return narrowed


@inner_kernel
def _take_notes(links: Links, tree: Tree, node: int, cell: int) -> None:
    """What the leader's best rise adds to its power, and what a unit more of interference would then cost it."""
    link, alone_w, notes = tree.leader[node, cell], tree.alone_w[node, cell], tree.notes[cell]
    notes[EXTRA_POWER], notes[EXPOSURE], notes[TOLL_EXPOSURE], notes[WIDTH], notes[BLAME] = 0.0, 0.0, 0.0, 0.0, 0.0
    if link >= 0:
        piece, impairment = _leading_piece(tree, node, link), tree.air[node, IMPAIRMENT, cell] + links.loudness[link]
        rise_w = tree.best[node, link, piece, RISE]
        stretched_w = rise_w / (1 - tree.echo_per_w[node, link] * rise_w)
        notes[EXTRA_POWER] = stretched_w * impairment
        notes[EXPOSURE] = stretched_w * tree.best[node, link, piece, SLOPE] / impairment
        notes[TOLL_EXPOSURE] = alone_w * (links.weight[link, piece] - tree.weight[node, cell])
        notes[WIDTH] = links.nat_w[link] * (rise_w / (links.floor_w[link] + alone_w + rise_w)) ** 2
        notes[BLAME] = 1e-3 * notes[WIDTH]  # harm also goes by way of third cells, so no wide range is blameless


@inner_kernel
def _most_to_blame(links: Links, tree: Tree, node: int) -> tuple[int, float]:
    """The cell to branch on, or -1, and a guess at the harm between leaders that the node's limit overlooks."""
    notes, cells = tree.notes, len(tree.notes)
    for cell in range(cells):
        _take_notes(links, tree, node, cell)
    for source in range(cells):
        if notes[source, EXTRA_POWER] > 0:
            for cell in range(cells):
                heard = notes[source, EXTRA_POWER] * links.harm_per_w[tree.leader[node, source], cell]
                notes[source, BLAME] += heard * (3 * notes[cell, EXPOSURE] + notes[cell, TOLL_EXPOSURE])
                notes[cell, BLAME] += heard * notes[cell, EXPOSURE]
    worst, worst_score, total_w = -1, 0.0, 0.0
    for cell in range(cells):
        total_w += notes[cell, BLAME]
        if notes[cell, BLAME] * notes[cell, WIDTH] > worst_score:
            worst, worst_score = cell, notes[cell, BLAME] * notes[cell, WIDTH]
    return worst, total_w / 4


@inner_kernel
def _branch(links: Links, tree: Tree, node: int, cell: int, excess_w: float) -> None:
    """In a new node the cell's leader sends with at least some a. In this one it has at most that, or is ruled out."""
    link, child = tree.leader[node, cell], node + 1
    least_w, weight = _least_needed(links, tree, node, cell, tree.limit_w[node, link] - excess_w)
    floor_w = links.floor_w[link]
    best_w = tree.alone_w[node, cell] + tree.best[node, link, _leading_piece(tree, node, link), RISE]
    cut_w = max(math.sqrt((floor_w + least_w) * (floor_w + best_w)) - floor_w, least_w + 0.15 * (best_w - least_w))
    if tree.sender[node, cell] < 0 and least_w > 0.3 * best_w:
        cut_w = least_w
    for other in range(len(tree.notes)):
        for row in range(len(tree.notes) + 2):
            tree.air[child, row, other] = tree.air[node, row, other]
        tree.sender[child, other], tree.leader[child, other] = tree.sender[node, other], tree.leader[node, other]
        tree.alone_w[child, other], tree.weight[child, other] = tree.alone_w[node, other], tree.weight[node, other]
    for other in range(len(links.user)):
        tree.most_w[child, other], tree.limit_w[child, other] = tree.most_w[node, other], tree.limit_w[node, other]
    tree.cost_w[child] = tree.cost_w[node]
    cut_w = _commit(links, tree, child, cell, cut_w, weight)
    tree.most_w[node, link], tree.fresh[node, link] = cut_w, False
    if tree.sender[node, cell] < 0 and cut_w <= least_w:
        tree.limit_w[node, link] = -np.inf
        _elect(links, tree, node, cell)
    tree.steps[0] += len(links.user) // 16


@large_inner_kernel
def _search(links: Links, tree: Tree, target_w: float, slack_w: float, most_steps: int) -> float:
    """A node is closed only when nothing in it exceeds the target, and the target only rises."""
    silence(tree.air[0])
    for link in range(len(links.user)):
        tree.most_w[0, link], tree.fresh[0, link] = links.most_w[link], False
        tree.limit_w[0, link] = -np.inf
    for cell in range(len(tree.notes)):
        tree.sender[0, cell], tree.alone_w[0, cell], tree.weight[0, cell] = -1, 0.0, 0.0
        for link in range(links.first[cell], links.first[cell + 1]):
            if links.most_w[link] != 0:
                _refresh(links, tree, 0, cell, link)
        _elect(links, tree, 0, cell)
    node = 0
    while node >= 0:
        excess_w = _excess_w(links, tree, node, target_w)
        tree.steps[0] += len(tree.notes)
        if not math.isfinite(excess_w) or tree.steps[0] > most_steps or node + 1 == len(tree.cost_w):
            return np.inf
        if excess_w <= 0:
            node -= 1
        elif not _narrow(links, tree, node, excess_w):
            cell, overlooked_w = _most_to_blame(links, tree, node)
            if cell < 0 or overlooked_w < slack_w / 8:  # the target was too low
                target_w += excess_w + slack_w
            else:
                _branch(links, tree, node, cell, excess_w)
                node += 1
    return target_w


@large_inner_kernel
def _rounding_w(links: Links) -> float:
    size_w = 0.0
    for link in range(len(links.user)):
        if links.most_w[link] != 0:
            link_w = links.nat_w[link] * (1 + math.log1p(links.most_w[link] / links.floor_w[link]))
            size_w = max(size_w, link_w) if math.isfinite(link_w) else np.inf
    return ROUNDING * (len(links.first) - 1) * size_w


@kernel
def uncoupled_limit_w(links: Links) -> float:
    """An upper limit on the worth that needs no search: each cell's best link, undisturbed by the cluster."""
    limit_w = _rounding_w(links)
    for cell in range(len(links.first) - 1):
        best_w = 0.0
        for link in range(links.first[cell], links.first[cell + 1]):
            for piece in range(links.weight.shape[1] if links.most_w[link] != 0 else 0):
                slope = (1 + links.loudness[link]) * links.weight[link, piece]
                value_w = best_rise(links.nat_w[link], links.floor_w[link], 0.0, links.most_w[link], slope, 0.0)[0]
                value_w -= links.fee_w[link, piece]
                best_w = max(best_w, value_w) if math.isfinite(value_w) else np.inf
        limit_w += best_w
    return limit_w


@kernel
def proven_limit_w(links: Links, guess_w: float, slack_w: float, most_steps: int) -> tuple[float, int]:
    """An upper limit on the worth, or inf if `most_steps` do not prove one, and the steps taken.

    The limit lies about `slack_w` above the greater of the worth and `guess_w`, which need not be right.
    """
    cells, (count, pieces) = len(links.first) - 1, links.weight.shape
    nodes, error_w = DEPTH_PER_CELL * cells, _rounding_w(links)
    tree = Tree(
        np.empty((nodes, cells + 2, cells)),
        np.zeros(nodes),
        np.empty((nodes, cells), np.int64),
        np.empty((nodes, cells)),
        np.empty((nodes, cells)),
        np.empty((nodes, count)),
        np.empty((nodes, count)),
        np.empty((nodes, count), np.bool_),
        np.empty((nodes, count)),
        np.empty((nodes, count, pieces, 3)),
        np.empty((nodes, cells), np.int64),
        np.empty((cells, 5)),
        np.zeros(1, np.int64),
    )
    limit_w = _search(links, tree, guess_w + slack_w + error_w, slack_w + error_w, most_steps)
    return limit_w + error_w, int(tree.steps[0])

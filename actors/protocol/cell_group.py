"""Base stations joined to their users, wherever those live."""

from collections.abc import Sequence

import numpy as np

from edgepad.actors.base_station import BaseStation
from edgepad.actors.mailbox import Mailbox
from edgepad.actors.messages import Notice, Report, SettlingNotice, SettlingReport, Transmission
from edgepad.actors.protocol.order import Role, Step, steps_under
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.station import Cells, MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Ints


class CellGroup:
    """Some cells, for one algorithm on one batch."""

    _kind_of_station: type[BaseStation] = BaseStation

    def __init__(self, users: User, batch: Batch, cells: range, rules: Rules, make: MakeAlgorithm) -> None:
        self._mailbox, hello = Mailbox(batch, cells, rules), users.hello(rules)
        self._mailbox.post(type(hello), hello)
        self._station = self._kind_of_station(batch, cells, rules, make(), hello)
        self._users, self.x2 = users, self._mailbox.x2
        self._roles: dict[Role, object] = {Role.STATION: self._station, Role.USERS: users}
        steps = steps_under(rules)
        heard = 1 + [step.takes for step in steps].index(Notice)
        self._listening, self._responding, self._has_listened = steps[:heard], steps[heard:], False

    def _play(self, steps: Sequence[Step]) -> None:
        for _, role, method, takes, sends in steps:
            call = getattr(self._roles[role], method)
            answer = call(self._mailbox.deliver(takes)) if takes else call()
            if sends:
                self._mailbox.post(sends, answer)

    def listen(self, notice: Notice) -> Cells:
        """The round as far as the Notice. A learner calls it ahead of `respond`, to see what the stations know."""
        if not self._has_listened:
            self._mailbox.post(Notice, notice)
            self._play(self._listening)
            self._has_listened = True
        return self._station.cells

    def respond(self, notice: Notice, last_change: Ints | None = None) -> tuple[Report, Ints, Bools]:
        """The cells' part of a round, the bill for all its messages, and `X2Links.unheard` if a snapshot asks."""
        due = self.listen(notice).due
        self._has_listened = False
        self._play(self._responding)
        unheard = self.x2.unheard(due, last_change) if self.x2 and last_change is not None else np.zeros(len(due), bool)
        return self._mailbox.take_out(Report), self._mailbox.bill(), unheard

    def conclude(self) -> Bools:
        return self._station.conclude()

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return self._station.settle(notice)

    def finish(self) -> Transmission:
        return self._users.obey(self._station.order())

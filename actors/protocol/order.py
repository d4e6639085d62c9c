"""The order of a round's messages. `CellGroup` plays this table from top to bottom, in every placement.

The coordinator opens a round with its Notice, and the station's Report goes back to it. In between, a station has at
most two exchanges with its users. Each step of the users is one call of their actors in the placement `node`, and a
call costs more than a thousand drops' work. So the call in which a slot passes brings them the Verdict and the Grant,
and takes back their next Status. It also leaves their Readiness on the air, which shows the station who is uploading
on its Verdict, without a call.

The Status comes before the Notice, so that an upload that has ended holds no subchannel when the station looks at
its cell. The Report comes after the Grant, so that the coordinator counts only those who really send: a user may have
given its task up while the verdict on it was being made. A station's Outbox is in its neighbours' Inbox a round
later, so that no cell waits for another within a round.
"""

import enum
from typing import NamedTuple

from edgepad.actors.episodes.messages import Grant, Presence, Status, Verdict
from edgepad.actors.messages import Inbox, Message, Notice, Offer, Outbox, Report, Request
from edgepad.actors.schedules import Rules

Role = enum.Enum("Role", ["STATION", "USERS", "AIR"])
When = enum.Enum("When", ["ALWAYS", "USERS_ANSWER", "EPISODE", "X2"])


class Step(NamedTuple):
    when: When
    role: Role
    method: str
    takes: type[Message] | None
    sends: type[Message] | None


# fmt: off
ROUND = (
    Step(When.EPISODE,      Role.STATION, "hear_status",     Status,   None),
    Step(When.ALWAYS,       Role.STATION, "hear",            Notice,   None),
    Step(When.X2,           Role.STATION, "hear_neighbours", Inbox,    None),
    Step(When.USERS_ANSWER, Role.STATION, "offer",           None,     Offer),
    Step(When.USERS_ANSWER, Role.USERS,   "answer",          Offer,    Request),
    Step(When.USERS_ANSWER, Role.STATION, "hear_users",      Request,  None),
    Step(When.ALWAYS,       Role.STATION, "decide",          None,     None),
    Step(When.EPISODE,      Role.STATION, "verdict",         None,     Verdict),
    Step(When.EPISODE,      Role.AIR,     "presence",        Verdict,  Presence),
    Step(When.EPISODE,      Role.STATION, "grant",           Presence, Grant),
    Step(When.X2,           Role.STATION, "tell_neighbours", None,     Outbox),
    Step(When.ALWAYS,       Role.STATION, "report",          None,     Report),
)
# fmt: on


def steps_under(rules: Rules) -> list[Step]:
    terms = rules.terms
    holds = {When.ALWAYS: True, When.USERS_ANSWER: terms.users_answer, When.EPISODE: rules.clock, When.X2: terms.x2}
    return [step for step in ROUND if holds[step.when]]

"""Work whose answer goes to the caller and not to a folder, so that its failure is an error and not a row."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from edgepad.actors.placements.failures import TeamLostError, in_words
from edgepad.actors.protocol.team import Team
from edgepad.support.errors import RunError, UnfitPolicyError
from edgepad.support.out_of_memory import memory_remedy, memory_shortage

ATTEMPTS = 3  # if its team is lost
TIMEOUT_S = 3600.0


class Fallible(Protocol):
    def failure(self, cause: str) -> RunError: ...


Task = TypeVar("Task", bound=Fallible)
Answer = TypeVar("Answer")


def attempt(work: Callable[[Team, Task], Answer], team: Team, task: Task) -> Answer | RunError:
    try:
        return work(team, task)
    except (TeamLostError, UnfitPolicyError):
        raise
    except Exception as error:
        remedy = f". {memory_remedy()}, or use a smaller network." if memory_shortage(error) else ""
        failure = task.failure(f"{in_words(error)}{remedy}")
        failure.__cause__ = error
        return failure

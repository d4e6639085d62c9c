"""What decides the numbers in a folder, and so whether more may be added to it. Budgets are no part of that."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.plugins.hidden_state import UNDESCRIBED
from edgepad.algorithms.record import Kind
from edgepad.experiments.storage.migration import is_same_policy, settled_otherwise
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import FILE_KEYS, flattened, value_text
from edgepad.support.errors import InputError


def bounds_among(names: Iterable[str]) -> list[str]:
    return [name for name in names if record_of(name).kind is Kind.BOUND]


def bounds_at_the_scenarios_effort(names: Iterable[str]) -> list[str]:
    return [name for name in bounds_among(names) if "bound_effort=" not in name]


def is_revised(one: str, other: str) -> bool:
    """Whether these are two revisions of a built-in algorithm, whose first has no mark, or of the protocol."""
    built_in = one != other and all(not mark or mark.startswith("revision ") for mark in (one, other))
    return built_in or settled_otherwise(one, other)


def undescribed_part(mark: str) -> str | None:
    """What a policy with this mark holds that cannot be compared, with the remedy."""
    if not mark.startswith(UNDESCRIBED):
        return None
    return f"a {mark.split()[1]}, which cannot be compared (give its holder a __getstate__ that stands in for it)"


def is_one_drop(name: str) -> bool:
    """Whether a name in `Manifest.own_drops` is that of a folder's file."""
    return name.lower().endswith((".npz", ".mat"))


def edit_of(marked: tuple[str, str], drop: int = 0) -> str:
    """Of a user's file or function, given as its name and its new mark."""
    name, mark = marked
    if part := undescribed_part(mark):
        return f"{name} may have been edited, since it holds {part}"
    return f"drop {drop}, which is now {name}, has changed" if is_one_drop(name) else f"{name} has changed"


def _difference(name: str, before: str, now: str) -> str | None:
    if before != now and (part := undescribed_part(now)):
        return f"the policy {name} may have been edited, since it holds {part}"
    if settled_otherwise(before, now):
        return f"an earlier release settled {name} for free and on perfect links, which gives other numbers"
    if is_revised(before, now):
        return f"{name} is {before or 'revision 1'} there, {now or 'revision 1'} here, and gives other numbers"
    return None if is_same_policy(before, now) else f"the policy {name} has been edited"


@dataclass(frozen=True)
class Identity:
    scenario: Scenario
    files: Mapping[str, str]  # SHA-256 by key: a file may move, but not change
    algorithms: Mapping[str, str]  # fingerprints or revisions, by name
    terms: Mapping[str, Any] = field(default_factory=dict)  # the seed and the like; these override scenario keys
    left_out: Sequence[LeftOut] = ()  # another release may read another network from the same file

    def _values(self) -> dict[str, Any]:
        settings = {
            key: value
            for key, value in flattened(self.scenario).items()
            if key not in ("name", "instances", *FILE_KEYS)
        }
        settings = {key: value for key, value in settings.items() if value is not None}
        contents = {key: f"a file with SHA-256 {digest[:12]}" for key, digest in self.files.items()}
        sites = [file for file in self.left_out if file.key == "network.sites"]
        strays = max((file.without_position + file.far for file in sites), default=0)
        reading = {"the number of sites left out": strays}
        reading["the number of tilts read from network.sites"] = max((file.tilted for file in sites), default=0)
        return settings | contents | reading | dict(self.terms)

    def differences(self, new: "Identity", remedy_for_edits: str = "") -> list[str]:
        """Each as "key is this one's there, the new one's here". The remedy may hold {names}."""
        there, here, found, redoable = self._values(), new._values(), [], []
        for key in there | here:
            if there.get(key) != here.get(key):
                values = (there.get(key, "unset"), here.get(key, "unset"))
                if key == "solver.bound_effort" and "swept" not in values:
                    redoable += bounds_at_the_scenarios_effort(self.algorithms)
                found.append(f"{key} is {value_text(values[0])} there, {value_text(values[1])} here")
        for name, now in new.algorithms.items():
            if difference := _difference(name, self.algorithms.get(name, now), now):
                found.append(difference)
                redoable.append(name)
        if redoable:
            found[-1] += remedy_for_edits.format(names=shlex.quote(",".join(dict.fromkeys(redoable))))
        return found


def refuse_another(kind: str, folder: Path, differences: list[str]) -> None:
    if differences:
        raise InputError(f"{folder} holds another {kind}: {'; '.join(differences)}. Match it, or give another --out.")

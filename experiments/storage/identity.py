"""What decides the numbers in a folder, and so whether more may be added to it. Budgets are no part of that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgepad.network.errors import InputError
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import FILE_KEYS, flattened, value_text


def _same_policy(one: str, other: str) -> bool:
    """After a + comes the fingerprint of the files that a policy imports, which an older folder does not have."""
    return one in (other, other.partition("+")[0]) or other == one.partition("+")[0]


def is_revised(one: str, other: str) -> bool:
    """Whether these are two revisions of a built-in algorithm. The first has no mark."""
    return one != other and all(not mark or mark.startswith("revision ") for mark in (one, other))


@dataclass(frozen=True)
class Identity:
    scenario: Scenario
    files: Mapping[str, str]  # SHA-256 by key: a file may move, but not change
    algorithms: Mapping[str, str]  # fingerprints or revisions, by name
    terms: Mapping[str, Any] = field(default_factory=dict)  # the seed and the like; these override scenario keys

    def _values(self) -> dict[str, Any]:
        settings = {key: value for key, value in flattened(self.scenario).items() if key not in ("name", *FILE_KEYS)}
        settings = {key: value for key, value in settings.items() if value is not None}
        contents = {key: f"a file with SHA-256 {digest[:12]}" for key, digest in self.files.items()}
        return settings | contents | dict(self.terms)

    def differences(self, new: "Identity", remedy_for_edits: str = "") -> list[str]:
        """Each as "key is this one's there, the new one's here". The remedy may hold {name}."""
        there, here, found = self._values(), new._values(), []
        for key in there | here:
            if there.get(key) != here.get(key):
                values = (there.get(key, "unset"), here.get(key, "unset"))
                redoable = key == "solver.bound_effort" and "swept" not in values
                remedy = remedy_for_edits.format(name="bound") if redoable else ""
                found.append(f"{key} is {value_text(values[0])} there, {value_text(values[1])} here{remedy}")
        for name, now in new.algorithms.items():
            before, remedy = self.algorithms.get(name, now), remedy_for_edits.format(name=name)
            if is_revised(before, now):
                revisions = f"{before or 'revision 1'} there, {now or 'revision 1'} here"
                found.append(f"{name} is {revisions}, and gives other numbers{remedy}")
            elif not _same_policy(before, now):
                found.append(f"the policy {name} has been edited{remedy}")
        return found


def refuse_another(kind: str, folder: Path, differences: list[str]) -> None:
    if differences:
        raise InputError(f"{folder} holds another {kind}: {'; '.join(differences)}. Match it, or give another --out.")

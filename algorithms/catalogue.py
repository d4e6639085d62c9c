"""One record for each built-in algorithm."""

import functools
import pkgutil
from typing import Any

from edgepad.algorithms.record import Algorithm, Kind, Look, Standing


def _made(place: str, *arguments: str, **named: float) -> Any:
    """Imported on first use, so that an actor loads only what it runs."""
    return pkgutil.resolve_name(f"{__package__}.{place}")(*arguments, **named)


def _record(name: str, place: str, look: Look, **others: Any) -> Algorithm:
    return Algorithm(name, functools.partial(_made, place), look=look, **others)


_AT_REST = {"hysteresis": 0.02}  # tuned on generated drops

# Okabe and Ito's colours, then Paul Tol's. Dashes differ, and hollow markers nest, as curves often coincide.
# fmt: off
BUILT_IN = (
    _record("jpad", "paper.jpad:JPad", Look("J-PAD (repaired)", "#0072B2", "o", "-", 3.2),
            standing=Standing.PAPERS, revision=2, defaults=_AT_REST),
    _record("cpad", "paper.cpad:CPad", Look("C-PAD (repaired)", "#D55E00", "s", "--", 5.2),
            standing=Standing.PAPERS, revision=2, defaults=_AT_REST),
    _record("jpad-printed", "paper.printed:JPadPrinted", Look("J-PAD (printed)", "#004488", "H", "-."),
            standing=Standing.PAPERS),
    _record("cpad-printed", "paper.printed:CPadPrinted", Look("C-PAD (printed)", "#994455", "8", ":"),
            standing=Standing.PAPERS),
    _record("priced", "priced.policy:Priced", Look("Priced", "#009E73", "^", "-"), revision=3),
    _record("priced-x2", "priced_x2:Adapter", Look("Priced, over X2", "#33BBEE", "<", "--"),
            defaults={"schedule": "colouring"}),
    _record("game", "baselines.game:Game", Look("Game", "#7744BB", "4", "--", 7.0), revision=2),
    _record("equal-power", "paper.baselines:EqualPower", Look("Equal power", "#E69F00", "D", "-.", 5.2),
            revision=2, defaults=_AT_REST),
    _record("all-offload", "baselines.blind:AllOffload", Look("All offload", "#EE3377", "2", "-", 7.0), revision=2),
    _record("random", "baselines.blind:CoinToss", Look("Random", "#997700", "3", ":", 7.0), revision=2),
    _record("fpc", "baselines.fractional:FractionalPowerControl",
            Look("Fractional power control", "#882255", "p", "-."),
            arguments={"p0_dbm": (-202, 24), "alpha": (0, 1)}),  # 3GPP's ranges
    _record("local", "paper.baselines:Local", Look("All local", "#666666", "x", "-"), standing=Standing.ALL_LOCAL),
    _record("no-interference", "paper.baselines:NoInterference",
            Look("No interference (heuristic)", "#56B4E9", "v", "--"), standing=Standing.IDEALISED, revision=2),
    _record("no-interference-optimal", "baselines.interference_free:InterferenceFree",
            Look("No interference (optimal)", "#6699CC", "1", "--"),
            kind=Kind.CENTRAL, standing=Standing.IDEALISED, revision=2),
    _record("local-search", "baselines.local_search:LocalSearch", Look("Local search", "#225522", "|", "-."),
            kind=Kind.CENTRAL, revision=2),
    _record("jpad-central", "paper.central_jpad:CentralJPad", Look("Central J-PAD", "#CC79A7", "P", "-."),
            kind=Kind.CENTRAL, standing=Standing.PAPERS, warms_up=False),
    _record("bound", "bound.lower:LowerBound", Look("Lower bound", "#000000", "+", ":"), kind=Kind.BOUND,
            knows_the_truth=True),
    _record("exact", "exact.optimum:Exact", Look("Optimum", "#332288", "*", ":"), kind=Kind.CENTRAL, warms_up=False,
            knows_the_truth=True),
)
# fmt: on

# A printed algorithm with one thing changed, as in cpad-printed+admission, shows what that change does.
CHANGES = {
    "jpad-printed": ("start", "penalty", "release", "settling", "watts"),
    "cpad-printed": ("start", "decision", "admission", "settling"),
}
CATALOGUE = {record.name: record for record in BUILT_IN} | {
    f"{record.name}+{change}": Algorithm(f"{record.name}+{change}", functools.partial(record.make, change))
    for record in BUILT_IN
    for change in CHANGES.get(record.name, ())
}


def record_of(name: str) -> Algorithm:
    """Of a name as rows have it, such as cpad(hysteresis=0.1). A user's algorithm is a plain distributed one."""
    return CATALOGUE.get(name.partition("(")[0]) or Algorithm(name, object)

"""The global optimum of a small network, by SCIP. `exact` is a public name here."""

from edgepad.algorithms.exact.optimum import exact as exact

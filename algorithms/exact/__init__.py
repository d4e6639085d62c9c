"""The global optimum of a small network, by SCIP. The manual imports `exact` from here."""

from edgepad.algorithms.exact.optimum import exact as exact

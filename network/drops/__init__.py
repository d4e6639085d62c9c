"""Batches of drops: their tasks and interference, and the feasibility check. May import all of `network`."""

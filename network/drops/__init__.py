"""Batches of drops: their tasks and interference, and the feasibility check."""

"""Scenarios, geometry, channels, drops and the feasibility check. Knows no algorithm."""

"""Means and intervals of arrays, and how they are written. Imports nothing else of `experiments`."""

"""Allocation algorithms as functions of arrays. Knows no messages and no Ray."""

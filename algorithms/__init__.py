"""Allocation algorithms as functions of arrays. They know no messages and no Ray, and may import `network`."""

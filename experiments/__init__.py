"""Campaigns and studies, and what they store and report. May import `actors`, `algorithms` and `network`."""

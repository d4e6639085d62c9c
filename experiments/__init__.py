"""Campaigns and studies, and what they store and report."""

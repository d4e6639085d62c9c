"""Campaigns that answer a question, each with its own part of a report."""

"""Campaigns, storage, statistics, studies and figures."""

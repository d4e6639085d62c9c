"""Pools, attempts, sizing and progress: for campaigns, and for all that is not one."""

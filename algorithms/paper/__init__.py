"""Masoudi and Cavdar's J-PAD, C-PAD, central programme and baselines."""

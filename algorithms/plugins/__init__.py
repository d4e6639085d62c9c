"""Researchers' own algorithms: the public `Policy` and its views, and loading and shipping their code."""

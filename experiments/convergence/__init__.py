"""Studies of how the distributed loops converge: in rounds, on imperfect links, and free running."""

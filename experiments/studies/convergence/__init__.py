"""How the loops converge: in rounds, on imperfect links, and free running."""

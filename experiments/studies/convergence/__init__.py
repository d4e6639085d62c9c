"""How the loops converge: in rounds, on imperfect links, and free running. May import up to `reports`, and no study."""

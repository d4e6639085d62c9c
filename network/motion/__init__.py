"""Users who move: their paths, and the handovers that follow. None of it depends on an algorithm."""

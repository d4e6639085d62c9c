"""How time, memory, traffic and power grow with size, workers and hosts."""

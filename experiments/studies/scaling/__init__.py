"""How time, memory, traffic and power grow with size and workers."""

"""How time, memory, traffic and power grow with size and workers. May import up to `reports`, and no other study."""

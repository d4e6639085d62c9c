"""How time, memory, traffic and power grow with the network and with the workers."""

"""The distributed system. Read `messages`, then the three roles."""

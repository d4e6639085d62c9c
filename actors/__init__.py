"""The distributed system. Read `messages`, then the three roles. May import `algorithms` and `network`."""

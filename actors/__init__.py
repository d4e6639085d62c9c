"""The roles, their messages, and the ways to place them."""

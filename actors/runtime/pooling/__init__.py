"""The pool of teams, and the machines that it has for them."""

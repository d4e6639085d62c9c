"""Starting Ray or attaching to it, the machines, and the pool of teams on them. May import all of `actors`."""

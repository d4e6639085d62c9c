"""Starting Ray or attaching to it, its nodes, and the pool of teams on them."""

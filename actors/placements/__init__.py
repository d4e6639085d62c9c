"""Where the roles live: in one process, an actor for each node, or packed by region."""

"""The round loop, and when it has converged. May import the roles and what they use, but not Ray."""

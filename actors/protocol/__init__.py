"""The round loop, and when it has converged."""

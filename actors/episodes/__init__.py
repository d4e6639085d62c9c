"""What the roles do besides when time passes."""

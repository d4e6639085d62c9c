"""Starting Ray, on SLURM too, or attaching to one that runs."""

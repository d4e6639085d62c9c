"""From a request to stored rows: planning, jobs, scheduling, progress and merging."""

"""Reading and writing users' files: text, sites and instances. May import `errors`, `arrays` and `instance`."""

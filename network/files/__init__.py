"""Reading and writing users' files: text, sites and instances. May import the plain modules of `network`."""

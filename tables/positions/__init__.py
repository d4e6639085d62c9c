"""Site and user files. Each format becomes a table; `reading` then takes positions from any table in one way."""

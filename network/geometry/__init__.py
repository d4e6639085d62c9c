"""Where sites stand, on hexagons or in a real city, and which are neighbours."""

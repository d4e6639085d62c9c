"""The radio network and its random drops. It knows no algorithm, and imports nothing else of edgepad."""

"""The command line."""

from edgepad.cli.entry import app as app
from edgepad.cli.entry import main as main

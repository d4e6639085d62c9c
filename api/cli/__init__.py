"""The command line. May import everything, but does so only once a command runs, so that --help is quick."""

from edgepad.cli.entry import app as app
from edgepad.cli.entry import main as main

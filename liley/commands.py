"""The shared commands, with the Liley model and its usual settings filled in."""

import sys

from liley.model import model
from nftpetsc.cli.continue_command import continue_command


def continue_main() -> None:
    continue_command("python -m liley.continue", sys.argv[1:], model, default=("r", 1.07))

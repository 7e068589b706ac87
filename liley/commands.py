"""The shared commands, with the Liley model and its usual settings filled in."""

import sys

from nftpetsc.cli.main import SOLVING_COMMANDS
from nftpetsc.cli.runner import hold_interruptions
from nftpetsc.cli.solving import BuiltIn


def run(command: str) -> None:
    hold_interruptions()
    from liley.model import model  # slow, and a signal meanwhile must not kill the process

    usual = BuiltIn(model, parameter="r", stop=1.07, time=0.6, interval=1e-3, noisy_input="p_ee")
    SOLVING_COMMANDS[command](f"python -m liley.{command}", sys.argv[1:], usual)

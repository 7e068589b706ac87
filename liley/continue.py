"""python -m liley.continue: the stability report of the Liley model."""

from liley.commands import run

if __name__ == "__main__":
    run("continue")

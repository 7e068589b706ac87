"""python -m liley.simulate: a recording of the Liley model in time."""

from liley.commands import run

if __name__ == "__main__":
    run("simulate")

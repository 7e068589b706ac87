"""python -m liley.orbit: periodic orbits of the Liley model."""

from liley.commands import run

if __name__ == "__main__":
    run("orbit")

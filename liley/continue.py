"""python -m liley.continue: the stability report of the Liley model."""

from liley.commands import continue_main

continue_main()

"""One driver for all simulations. The families import it, and it imports none of them."""

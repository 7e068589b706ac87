"""What figures, pages and exports all take from a result. It needs no plotting library."""

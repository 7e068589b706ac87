"""Where the nodes are: their vectors, Laplacian, modes and symmetries."""

"""From symbolic equations to compiled, cached kernels."""

"""What a model file imports."""

from nftpetsc.equations.model import Field, Model, Parameter, Sign, equations_of
from nftpetsc.equations.operators import laplacian
from nftpetsc.equations.terms import Expression

__all__ = ["Expression", "Field", "Model", "Parameter", "Sign", "equations_of", "laplacian"]

"""Integral fields with axonal delay. The names in `__all__` are the public API."""

from nftpetsc.integral.family import Family, read_field
from nftpetsc.integral.field import Connection, Field, Population, Profile

__all__ = ["Connection", "Family", "Field", "Population", "Profile", "read_field"]

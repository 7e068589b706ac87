"""Robinson's model: populations joined by delayed propagators, couplings and dendrites.

The names in `__all__`, here and in the modules that it lists, are the public API.
"""

from nftpetsc.codegen.trace import logistic
from nftpetsc.robinson import couplings, dendrites, firing, propagators, stimuli
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.conf_reader import parse_conf, read_conf
from nftpetsc.robinson.kind import Named, Quantities, Surroundings
from nftpetsc.robinson.network import Connection, Network, Output, Population
from nftpetsc.robinson.parameters import Values, parameter

__all__ = [
    "Clock",
    "Connection",
    "Named",
    "Network",
    "Output",
    "Population",
    "Quantities",
    "Surroundings",
    "Values",
    "couplings",
    "dendrites",
    "firing",
    "logistic",
    "parameter",
    "parse_conf",
    "propagators",
    "read_conf",
    "stimuli",
]

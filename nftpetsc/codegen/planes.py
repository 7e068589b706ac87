"""Applies a `Formula` to quantities that each have an array of their own."""

from nftpetsc.codegen.formula import Formula
from nftpetsc.codegen.lanes import WIDTH, Lanes
from nftpetsc.codegen.routine import Address, Integer, Routine


def over_planes(formula: Formula) -> Routine:
    """(fields, coefficients, masks, results, blocks), of which three are tables of addresses.

    A coefficient is a map if its mask is −1, and one block of equal numbers if that is 0. A result
    may take the place of a field.
    """
    routine = Routine(*[Address] * 4, Integer)
    fields, coefficients, masks, results, blocks = routine.arguments
    with routine.loop(blocks) as block:
        node = block * WIDTH

        def read(kind: str, index: int) -> Lanes:
            if kind == "field":
                return ((fields + index).integer().as_address() + node).lanes()
            start = (coefficients + index).integer().as_address()
            return (start + (node & (masks + index).integer())).lanes()

        for k, values in enumerate(formula.write(routine.builder, formula.results, read)):
            ((results + k).integer().as_address() + node).store(values)
    return routine.finish()

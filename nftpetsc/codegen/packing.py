"""Copies the state of scattered nodes to a message, or back."""

from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.routine import Address, Integer, Routine


def pack_nodes(is_back: bool) -> Routine:
    """(nodes, their count, quantities, their count, message), with a row of it for each node.

    A quantity is the address of its first block of nodes, and the numbers from one to the next.
    """
    routine = Routine(Address, Integer, Address, Integer, Address)
    nodes, node_count, quantities, count, message = routine.arguments
    with routine.loop(node_count) as row:
        node = (nodes + row).integer()
        block, lane, numbers = node // WIDTH, node % WIDTH, message + row * count
        with routine.loop(count) as k:
            first, stride = ((quantities + (2 * k + j)).integer() for j in range(2))
            ends = first.as_address() + (block * stride + lane), numbers + k
            source, target = ends[::-1] if is_back else ends
            target.store(source.integer())
    return routine.finish()

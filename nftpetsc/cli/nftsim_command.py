"""`nftpetsc -i MODEL.conf`: NFTsim's own command line."""

import contextlib
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from continuation.errors import InputError
from nftpetsc.cli.arguments import Parser
from nftpetsc.cli.runner import complain, run_solving_command
from nftpetsc.cli.solving import add_run_options, refuse_overwriting, run_keywords
from nftpetsc.process.launcher import is_first_process

FLAGS = ("-i", "--input", "-o", "--output", "-t", "--time-stamp", "-v", "--verbose")
DEFAULT_INPUT = Path("nftsim.conf")


def nftsim_command(program: str, words: Sequence[str]) -> NoReturn:
    parser = Parser(program, "Run a configuration as NFTsim does. It replaces an existing output.")
    parser.option("-i --input FILE", f"default {DEFAULT_INPUT}", type=Path)
    parser.option("-o --output FILE", "default: the input's name, ending in .output")
    parser.switch("-t --time-stamp", "add the time to the default output's name")
    parser.switch("-v --verbose", "write to standard output instead")
    add_run_options(parser)
    run_solving_command(parser, words, _run)


def _run(arguments: Namespace) -> None:
    from mpi4py import MPI

    from continuation.parallel import failing_together, on_root
    from nftpetsc.api.simulations import run_simulation
    from nftpetsc.robinson import read_conf
    from nftpetsc.robinson.request import adjusted
    from nftpetsc.robinson.simulation import simulate_to_stream

    world, source = MPI.COMM_WORLD, arguments.input or DEFAULT_INPUT
    with failing_together(world):
        network = read_conf(source)
    stamp = world.bcast(time.strftime("_%Y-%m-%dT%H%M%S")) if arguments.time_stamp else ""
    output = Path(arguments.output or source.with_name(f"{source.stem}{stamp}.output"))
    keywords = run_keywords(arguments) | {"output": output}
    is_device = on_root(world, lambda: output.is_char_device() or output.is_fifo())
    if not (arguments.verbose or is_device):
        on_root(world, lambda: refuse_overwriting(source, output))
        if arguments.output is None and is_first_process():
            complain("note", f"the output is {output}.")
        keywords["overwrite"] = arguments.overwrite or not arguments.resume
        run_simulation(network, keywords)
        return
    if arguments.resume or arguments.walltime:
        raise InputError("--resume and --walltime need a file as the output.")
    with contextlib.ExitStack() as stack:
        stream = sys.stdout.buffer
        with failing_together(world):
            if not (arguments.verbose or world.rank):
                try:
                    stream = stack.enter_context(output.open("wb", buffering=0))
                except OSError as error:
                    raise InputError(f"cannot write {output}: {error.strerror}.") from error
        simulate_to_stream(adjusted(network, {}, keywords), stream, world)

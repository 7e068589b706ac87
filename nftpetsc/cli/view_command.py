"""`view`: a report or a recording as a page for a browser."""

import contextlib
from collections.abc import Sequence

from continuation.errors import InputError
from nftpetsc.cli.reading import checked_output, read_for_showing, reading_parser, writing
from nftpetsc.inputs.options import whole_number
from nftpetsc.process.console import show
from nftpetsc.viewer.data import page_data


def view_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program, "Write one HTML file that works offline.", "default: FILE's name, ending in .html"
    )
    parser.option("--field NAME", "to show first")
    parser.switch("--live", "serve a page that follows a run, on loopback")
    parser.option("--port N", "with --live (default: any free one)", type=int)
    arguments = parser.parse(words)
    from nftpetsc.viewer.live import LiveServer
    from nftpetsc.viewer.page import page_text

    if arguments.output if arguments.live else arguments.port is not None:
        raise InputError(
            "--live serves a page on --port, and -o writes one; give one or the other."
        )
    if arguments.live:
        port = whole_number(arguments.port or 0, "port", 0, 65535)
        with (
            LiveServer(arguments.file, arguments.field, port) as server,
            contextlib.suppress(KeyboardInterrupt),
        ):
            show(f"Following {arguments.file} at {server.url}\nCtrl-C ends it.\n")
            server.serve_forever()
        return
    output = checked_output(arguments, (".html", ".htm"))
    data = page_data(read_for_showing(arguments.file), arguments.field)
    with writing(output) as draft:
        draft.write_text(page_text(data), "utf-8")
    if data["note"]:
        show(f"{data['note']}\n")

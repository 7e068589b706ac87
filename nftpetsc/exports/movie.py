"""A recording as an MP4 or GIF movie."""

import contextlib
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from nftpetsc.display.traces import evenly, finite_range
from nftpetsc.inputs.time_units import time_text
from nftpetsc.plots.canvas import plain
from nftpetsc.plots.sheets import images
from nftpetsc.results.recording import Recording

_CODECS: dict[str, dict[str, object]] = {
    ".mp4": {"codec": "libx264", "quality": 7},
    ".gif": {
        "codec": "gif",
        "pix_fmt_out": "pal8",
        "quality": None,
        "output_params": ["-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none"],
    },
}


def write_movie(
    recording: Recording, field: str, path: Path, most_frames: int, rate: float
) -> list[str]:
    """On one colour scale. Returns what the user should know."""
    chosen = evenly(len(recording.time), most_frames)
    frames = range(len(recording.time))[chosen]
    limits = finite_range(np.array([finite_range(recording.field(field, k)) for k in frames]))
    figure, axes, painter = images(
        recording, {"t": recording.field(field, 0)}, recording.label(field), None, limits
    )
    # The codec needs an even number of pixels.
    figure.set_size_inches((2 * np.round(figure.bbox.size / 2) + 0.001) / figure.dpi)
    screen, title = FigureCanvasAgg(figure), axes.title
    screen.draw()
    figure.set_layout_engine("none")
    title.set_text("")
    screen.draw()
    background = screen.copy_from_bbox(figure.bbox)
    writer = imageio_ffmpeg.write_frames(
        str(path),
        screen.get_width_height(),
        "rgba",
        fps=rate,
        macro_block_size=2,
        ffmpeg_log_level="error",
        **_CODECS[path.suffix.lower()],
    )
    with contextlib.closing(writer):
        writer.send(None)
        for k in frames:
            screen.restore_region(background)
            axes.images[0].set_data(painter.pixels(recording.field(field, k)))
            title.set_text(
                plain(f"t = {time_text(recording.time[k], recording.time_unit, '#.5g')}")
            )
            for artist in (*axes.images, title):
                figure.draw_artist(artist)
            writer.send(bytes(screen.buffer_rgba()))
    if not (path.exists() and path.stat().st_size):
        raise OSError("ffmpeg wrote nothing")
    note = f"the movie has one frame in {chosen.step}; --frames allows more."
    return [note] if chosen.step > 1 else []

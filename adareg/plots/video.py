"""An MP4 of a run: a frame for each iteration, on axes that stay put."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
import subprocess
import tempfile
from typing import IO

import imageio_ffmpeg
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from adareg.plots.fields import columns
from adareg.plots.frames import AxisRanges, add_legends, frame
from adareg.plots.style import drawing
from adareg.storage.run import Run
from pipeline_src.errors import WriteError
from pipeline_src.storage.files import replacing

PANEL = (480, 512)
"""Its width and height in pixels. The encoder wants multiples of 16."""
DPI = 180
FONT_POINTS = 8
SECONDS = 12
"""The length that a video aims for."""
FRAME_RATES = (2, 15)
"""The least and the most frames per second."""
OTHER_FFMPEG = "Set IMAGEIO_FFMPEG_EXE to an ffmpeg that has the encoder libx264."


@contextmanager
def _encoding(path: Path, n_frames: int, size: tuple[int, int]) -> Iterator[IO[bytes]]:
    """A stream for the raw frames of the video at this path."""
    rate = min(max(n_frames // SECONDS, FRAME_RATES[0]), FRAME_RATES[1])
    source = f"-f rawvideo -pix_fmt rgba -s {size[0]}x{size[1]} -r {rate} -threads 1 -i -"
    codec = "-c:v libx264 -preset veryfast -crf 20 -pix_fmt yuv420p -threads 1 -movflags +faststart"
    options = f"-y -loglevel error -filter_threads 1 {source} {codec} -f mp4".split()
    with replacing(path) as unfinished, tempfile.TemporaryFile() as messages:
        try:
            command = [imageio_ffmpeg.get_ffmpeg_exe(), *options, f"file:{unfinished}"]
            encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=messages)
        except (OSError, RuntimeError) as error:
            raise WriteError(
                f"{path}: ffmpeg could not be started ({error}). {OTHER_FFMPEG}"
            ) from None
        with suppress(BrokenPipeError), encoder:  # its own message says why
            assert encoder.stdin is not None
            yield encoder.stdin
        if encoder.wait():
            messages.seek(0)
            said = " ".join(messages.read(500).decode(errors="replace").split())
            remedy = OTHER_FFMPEG if "encoder" in said.lower() else "Mend that, and try again."
            raise WriteError(f"{path}: ffmpeg failed ({said or encoder.returncode}). {remedy}")


def write_video(run: Run, path: Path) -> None:
    iterations = list(range(run.n_solves))
    history = run.history
    size = PANEL[0] * columns(run), PANEL[1]
    warning = "" if run.converged else f"NOT CONVERGED ({run.status}).   "
    with drawing([]) as figure:
        figure.set(size_inches=(size[0] / DPI, size[1] / DPI), dpi=DPI)
        axes = figure.subplots(1, columns(run))
        row = frame(axes, run, AxisRanges.of(run, iterations))
        add_legends(axes)
        room = figure.suptitle("η", fontsize=FONT_POINTS)
        # Pillow writes the title, as Matplotlib would spend a third of each frame on that.
        font = ImageFont.truetype(findfont("DejaVu Sans Mono"), FONT_POINTS * DPI / 72)

        # The axes are drawn once, and only the data on top of them for each frame.
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        figure.set_layout_engine("none")
        for artist in [*row.artists, room]:
            artist.set_visible(False)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)

        with _encoding(path, len(iterations), size) as frames:
            for i in iterations:
                row.show(i)
                title = (
                    f"{warning}iteration {i:3d}   {int(history.n_vertices[i]):7,d} vertices   "
                    f"η_h = {history.eta_h[i]:.2e}   η_α = {history.eta_alpha[i]:.2e}"
                )
                canvas.restore_region(background)
                for artist in row.artists:
                    artist.set_visible(True)
                    figure.draw_artist(artist)
                image = Image.frombytes("RGBA", size, canvas.buffer_rgba())
                ImageDraw.Draw(image).text((0.02 * size[0], 6), title, "black", font)
                frames.write(image.tobytes())

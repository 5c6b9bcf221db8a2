"""A video with a frame for each iteration."""

from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from adareg.plots.ffmpeg import encoding
from adareg.plots.fields import columns
from adareg.plots.frames import AxisRanges, add_legends, frame
from adareg.plots.style import drawing, nothing_solved
from adareg.storage.run import Run

PANEL = (480, 512)
"""Its width and height in pixels. The encoder wants multiples of 16."""
DPI = 180
FONT_POINTS = 8


def _write_reason(run: Run, path: Path) -> None:
    size = 2 * PANEL[0], PANEL[1]
    with drawing([]) as figure, encoding(path, 1, size) as frames:
        figure.set(size_inches=(size[0] / DPI, size[1] / DPI), dpi=DPI)
        nothing_solved(figure, [run])
        frames.write(FigureCanvasAgg(figure).print_to_buffer()[0])


def write_video(run: Run, path: Path) -> None:
    """Write the MP4 of a run. If that has no iteration, its one frame says why."""
    if not run.n_solves:
        _write_reason(run, path)
        return
    iterations = list(range(run.n_solves))
    history = run.history
    size = PANEL[0] * columns(run), PANEL[1]
    warning = "" if run.converged else f"NOT CONVERGED ({run.status}).   "
    with drawing([]) as figure:
        figure.set(size_inches=(size[0] / DPI, size[1] / DPI), dpi=DPI)
        axes = figure.subplots(1, columns(run))
        row = frame(axes, run, AxisRanges.of(run, iterations))
        add_legends(axes)
        placeholder = figure.suptitle("η", fontsize=FONT_POINTS)
        # Pillow writes the title, as Matplotlib would spend a third of each frame on that.
        font = ImageFont.truetype(findfont("DejaVu Sans Mono"), FONT_POINTS * DPI / 72)

        # The axes are drawn once, and only the data on top of them for each frame.
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        figure.set_layout_engine("none")
        for artist in [*row.artists, placeholder]:
            artist.set_visible(False)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)

        with encoding(path, len(iterations), size) as frames:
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

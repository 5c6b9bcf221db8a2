"""Encodes raw frames as an MP4, with ffmpeg."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
import subprocess
import tempfile
from typing import IO

import imageio_ffmpeg

from pipeline_src.errors import WriteError
from pipeline_src.storage.files import replacing

SECONDS = 12
"""The length that a video aims for."""
FRAME_RATES = (2, 15)
"""The least and the most frames per second."""
OTHER_FFMPEG = "Set IMAGEIO_FFMPEG_EXE to an ffmpeg that has the encoder libx264."


@contextmanager
def encoding(path: Path, n_frames: int, size: tuple[int, int]) -> Iterator[IO[bytes]]:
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

"""Greyscale images: black is 0, white is 1, and a transparent pixel is missing."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags, Image

from pipeline_src.errors import Unusable, warn
from pipeline_src.inputs.data.grid import Grid

GDAL_NODATA = 42113
"""The number of the TIFF tag in which GDAL stores the value that means missing."""
COLOUR = "is a colour image. Convert it to greyscale."


def _grey(pixels: np.ndarray, white: float | None = None, alpha: bool | None = None) -> np.ndarray:
    """From grey or RGB samples, with or without alpha. By default white is the type's largest."""
    pixels = np.atleast_3d(pixels)
    white = white or (np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1)
    alpha = pixels.shape[2] in (2, 4) if alpha is None else alpha
    colours = pixels[..., :-1] if alpha else pixels
    opaque = pixels[..., -1] == white if alpha else np.ones(pixels.shape[:2], dtype=bool)
    if not np.array_equal(colours.min(axis=2)[opaque], colours.max(axis=2)[opaque], equal_nan=True):
        raise Unusable(COLOUR)
    return np.where(opaque, colours[..., 0].astype(float) / white, np.nan)


def _one_frame(frames: int) -> None:
    if frames != 1:
        raise Unusable(f"has {frames} frames. Save one, or use NetCDF.")


def _tiff(path: Path) -> tuple[np.ndarray, int]:
    """Pillow misreads or refuses most of TIFF's types."""
    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(path) as file:
        full = [page.aspage() for page in file.pages if not page.aspage().is_reduced]
        images = [page for page in full if not page.is_mask]
        _one_frame(
            max(
                sum(page.imagedepth for page in images),
                (file.imagej_metadata or {}).get("images", 0),
            )
        )
        [page] = images
        if (np.add(page.dataoffsets, page.databytecounts) > file.filehandle.size).any():
            raise OSError("it is truncated")
        stored = page.asarray(squeeze=False)[:, 0].transpose(1, 2, 0, 3)
        stored = stored.reshape(*stored.shape[:2], -1)
        if stored.dtype.kind == "c":
            raise Unusable("has complex values. Save their real part.")
        if page.photometric == kinds.PALETTE:
            pixels = _grey(np.asarray(page.colormap).T[stored[..., 0].astype(int)])
        elif page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB, kinds.YCBCR):
            white = 2**page.bitspersample - 1 if stored.dtype.kind == "u" else None
            pixels = _grey(stored, white, bool(set(page.extrasamples) & {1, 2}) or None)
        else:
            raise Unusable(COLOUR)
        if page.photometric == kinds.MINISWHITE:
            if stored.dtype.kind not in "ub":
                raise Unusable(
                    "says that white is zero, but its type has no black. Save it the other way."
                )
            pixels = 1 - pixels
        if (text := page.tags.valueof(GDAL_NODATA)) is not None:
            mark = np.array(float(str(text).replace(",", ".")))
            pixels[
                stored[..., 0] == (mark.astype(stored.dtype) if stored.dtype.kind == "f" else mark)
            ] = np.nan
        for mask in (other for other in full if other.is_mask):
            pixels[mask.asarray() == 0] = np.nan
        if stored.dtype.kind in "iu" and 0 < (peak := np.abs(np.nan_to_num(pixels)).max()) < 1e-4:
            warn(
                f"is almost black: white is the largest {stored.dtype}, and its "
                f"peak is {peak:.1e} of that."
            )
        return pixels, int(page.tags.valueof("Orientation", 1))


def _other(path: Path) -> tuple[np.ndarray, int]:
    with Image.open(path) as image:
        _one_frame(getattr(image, "n_frames", 1))
        image.load()
        if image.format == "PNG":  # Pillow cuts some 16-bit files to 8 bits, and loses their mask
            pixels = _grey(imagecodecs.png_decode(path.read_bytes()))
        elif image.mode.startswith(("I", "F")):
            pixels = _grey(np.asarray(image), 1 if image.mode == "F" else 2**16 - 1)
        else:
            pixels = _grey(np.asarray(image.convert("RGBA")))
        return pixels, image.getexif().get(ExifTags.Base.Orientation, 1)


def read_image(path: Path, extent: list[float]) -> Grid:
    """The image is the right way up, with y rising to its top."""
    with path.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    try:
        pixels, orientation = _tiff(path) if is_tiff else _other(path)
    except Unusable:
        raise
    except Exception as error:  # each codec has errors of its own
        raise Unusable(f"is not a whole image ({error}). Save it again.") from None
    pixels = pixels.T if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
    values = (pixels if orientation in (3, 4, 7, 8) else pixels[::-1]).T
    # Values sit at the pixels' centres, and the outer ones hold up to the edge.
    axes = [
        np.r_[low, low + (high - low) * (np.arange(n) + 0.5) / n, high]
        for n, low, high in zip(values.shape, extent[::2], extent[1::2], strict=True)
    ]
    return Grid(axes, np.pad(values, 1, mode="edge"), has_edges=True)

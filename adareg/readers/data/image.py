"""Greyscale images: black is 0, white is 1, and a transparent pixel is missing."""

from dataclasses import dataclass
from pathlib import Path
import re
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image
import tifffile

from adareg.errors import Unusable, parsing
from adareg.readers.data.grid import Grid
from pipeline_src.errors import raised_in, warn

GDAL_METADATA = 42112
GDAL_NODATA = 42113
"""The numbers of the TIFF tags in which GDAL stores a band's scale, and the mark for missing."""
PIXEL_IS_POINT = 2
"""GeoTIFF's raster type whose coordinates are those of a pixel's centre, not of its corner."""
WORLD_FILES = (".tfw", ".tifw", ".pgw", ".pngw", ".jgw", ".wld")
COLOUR = "is a colour image. Convert it to greyscale."


@dataclass(frozen=True)
class _Image:
    pixels: np.ndarray
    """(row, column)"""
    orientation: int
    """As EXIF numbers them."""
    placement: list[float] | None = None
    """The x of the first and last columns' outer edges, and the y of the last and first rows'."""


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


def _scale_and_offset(page: Any) -> tuple[float, float] | None:
    text = str(page.tags.valueof(GDAL_METADATA, ""))
    found = dict(re.findall(r'role="(scale|offset)"[^>]*>([^<]+)<', text))
    with parsing():
        pair = float(found.get("scale", 1)), float(found.get("offset", 0))
    return None if pair == (1, 0) else pair


def _placement(file: Any, page: Any) -> list[float] | None:
    """GeoTIFF gives a matrix from (column, row) to (x, y), or a tie point and a pixel's size."""
    names = ("ModelTiepointTag", "ModelPixelScaleTag", "ModelTransformationTag")
    tie, size, matrix = map(page.tags.valueof, names)
    if matrix is not None:
        (dx, shear_x, _, x), (shear_y, dy, _, y) = np.reshape(matrix, (4, 4))[:2]
        if shear_x or shear_y:
            return []
    elif tie is not None:
        if size is None:
            return []
        column, row, _, x, y = tie[:5]
        dx, dy = size[0], -size[1]
        x, y = x - column * dx, y - row * dy
    else:
        return None
    if (file.geotiff_metadata or {}).get("GTRasterTypeGeoKey") == PIXEL_IS_POINT:
        x, y = x - dx / 2, y - dy / 2
    return [x, x + dx * page.imagewidth, y + dy * page.imagelength, y]


def _tiff(path: Path) -> _Image:
    """Pillow misreads or refuses most of TIFF's types."""
    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(path) as file:
        full = [page.aspage() for page in file.pages if not page.aspage().is_reduced]
        images = [page for page in full if not page.is_mask]
        declared = (file.imagej_metadata or {}).get("images", 0)
        _one_frame(max(sum(page.imagedepth for page in images), declared))
        [page] = images
        if (np.add(page.dataoffsets, page.databytecounts) > file.filehandle.size).any():
            raise Unusable("is not a whole image (it is truncated). Save it again.")
        if not (stored := page.asarray(squeeze=False)).size:
            raise Unusable("is not a whole image (it has no pixels). Save it again.")
        stored = stored[:, 0].transpose(1, 2, 0, 3)
        stored = stored.reshape(*stored.shape[:2], -1)
        if stored.dtype.kind == "c":
            raise Unusable("has complex values. Save their real part.")
        if scaling := _scale_and_offset(page):
            pixels = _grey(stored, 1, False) * scaling[0] + scaling[1]
        elif page.photometric == kinds.PALETTE:
            colours = np.asarray(page.colormap).T
            # Old programs wrote 8 bits where 16 are due. libtiff tells them apart in this way too.
            white = 255 if colours.max() < 256 else None
            pixels = _grey(colours[stored[..., 0].astype(int)], white)
        elif page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB, kinds.YCBCR):
            white = 2**page.bitspersample - 1 if stored.dtype.kind == "u" else None
            pixels = _grey(stored, white, bool(set(page.extrasamples) & {1, 2}) or None)
        else:
            raise Unusable(COLOUR)
        if page.photometric == kinds.MINISWHITE and not scaling:
            if stored.dtype.kind not in "ub":
                raise Unusable(
                    "says that white is zero, but its type has no black. Save it the other way."
                )
            pixels = 1 - pixels
        if (text := page.tags.valueof(GDAL_NODATA)) is not None:
            with parsing():
                mark = np.array(float(str(text).replace(",", ".")))
            mark = mark.astype(stored.dtype) if stored.dtype.kind == "f" else mark
            pixels[stored[..., 0] == mark] = np.nan
        for mask in full:
            if mask.is_mask:
                pixels[mask.asarray() == 0] = np.nan
        peak = np.abs(np.nan_to_num(pixels)).max()
        if stored.dtype.kind in "iu" and not scaling and 0 < peak < 1e-4:
            warn(
                f"is almost black: white is the largest {stored.dtype}, "
                f"and its peak is {peak:.1e} of that."
            )
        return _Image(pixels, int(page.tags.valueof("Orientation", 1)), _placement(file, page))


def _other(path: Path) -> _Image:
    with Image.open(path) as image:
        _one_frame(getattr(image, "n_frames", 1))
        image.load()
        if image.format == "PNG":  # Pillow cuts some 16-bit files to 8 bits, and loses their mask
            pixels = _grey(imagecodecs.png_decode(path.read_bytes()))
        elif image.mode.startswith(("I", "F")):
            pixels = _grey(np.asarray(image), 1 if image.mode == "F" else 2**16 - 1)
        else:
            pixels = _grey(np.asarray(image.convert("RGBA")))
        return _Image(pixels, image.getexif().get(ExifTags.Base.Orientation, 1))


def _own_extent(path: Path, image: _Image, box: list[float]) -> list[float]:
    """Where the file puts itself, or else over the domain's bounding box."""
    sidecars = [*map(path.with_suffix, WORLD_FILES), Path(f"{path}.aux.xml")]
    for sidecar in filter(Path.is_file, sidecars):
        warn(
            f"{sidecar.name} may place or scale it, but is not read. Say where it lies in `extent`."
        )
    if image.placement == []:
        raise Unusable("is rotated or warped. Straighten it with gdalwarp, or give its `extent`.")
    placed = image.placement or box
    if not np.allclose(np.sort(np.reshape(placed, (2, 2))).ravel(), box):
        where = ", ".join(f"{edge:.10g}" for edge in placed)
        warn(
            f"lies on [{where}], as its GeoTIFF tags say. To confirm or change that, set `extent`."
        )
    return placed


def read_image(path: Path, extent: list[float] | None, box: list[float]) -> Grid:
    """The image is the right way up, with y rising to its top."""
    with path.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    try:
        image = _tiff(path) if is_tiff else _other(path)
    except Exception as error:  # each codec has errors of its own
        if not raised_in(error, "tifffile", "PIL", "imagecodecs"):
            raise
        raise Unusable(f"is not a whole image ({error}). Save it again.") from None
    extent = extent or _own_extent(path, image, box)
    orientation = image.orientation
    pixels = image.pixels.T if orientation in (5, 6, 7, 8) else image.pixels
    pixels = pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
    values = (pixels if orientation in (3, 4, 7, 8) else pixels[::-1]).T
    # Values sit at the pixels' centres, and the outer ones hold up to the edge.
    axes = [
        np.r_[low, low + (high - low) * (np.arange(n) + 0.5) / n, high]
        for n, low, high in zip(values.shape, extent[::2], extent[1::2], strict=True)
    ]
    return Grid(axes, np.pad(values, 1, mode="edge"), has_edges=True)

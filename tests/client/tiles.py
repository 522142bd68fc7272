"""Tiles as a daemon would publish them."""

import io

from PIL import Image

from swathd.client import Tile

SIDE = 256


def encoded(picture, kind):
    buffer = io.BytesIO()
    picture.save(buffer, kind)
    return buffer.getvalue()


def tile(col, row, colour, view="nadir", pixel_m=0.5, left_half=False):
    mask = Image.new("LA", (SIDE, SIDE))
    mask.paste((255, 255), (0, 0, SIDE // 2, SIDE))
    image = encoded(Image.new("RGB", (SIDE, SIDE), colour), "jpeg")
    origin = col * SIDE * pixel_m, -row * SIDE * pixel_m
    return Tile(
        view,
        "EPSG:32633",
        0,
        col,
        row,
        origin,
        pixel_m,
        "jpeg",
        image,
        1,
        1,
        encoded(mask, "png") if left_half else None,
    )

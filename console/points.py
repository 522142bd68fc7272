"""The routes by which `swathd view` shows surveyed points."""

from typing import Annotated

import msgspec
from aiohttp import web

from swathd.client.source import Source
from swathd.client.web import InputError


class _Chip(msgspec.Struct):
    point: str
    strip: str
    view: str
    east_m: float
    north_m: float
    cell_m: float
    columns: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]  # what the bus can carry; the viewer has the true limit
    rows: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]


async def chip(source: Source, request: web.Request) -> web.Response:
    try:
        fields = msgspec.structs.asdict(msgspec.convert(dict(request.query), _Chip, strict=False))
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("$.", "")) from None
    return web.Response(body=(await source.request("chip", **fields))["image"], content_type="image/png")


async def control_csv(source: Source, _: web.Request) -> web.Response:
    return web.Response(
        body=(await source.request("control_csv"))["text"].encode("utf-8-sig"),  # or Excel garbles accents
        content_type="text/csv",
        charset="utf-8",
        headers={"Content-Disposition": 'attachment; filename="control-placed.csv"'},
    )

"""Listen to a running daemon and send it commands. Importing this stays quick: it needs no numpy."""

from swathd.client.control import Control, KeyRefusedError, NoAnswerError, RefusedError
from swathd.client.keys import ClientKey, read_key
from swathd.client.messages import (
    DrawingChanged,
    Graded,
    Guidance,
    Message,
    Nav,
    StripsChanged,
    Tile,
    Unknown,
    Waterfall,
)
from swathd.client.status import Alarm, Status
from swathd.client.subscriber import Subscriber
from swathd.pipeline.triggers.records import FrameExposure

__all__ = [
    "Alarm",
    "ClientKey",
    "Control",
    "DrawingChanged",
    "FrameExposure",
    "Graded",
    "Guidance",
    "KeyRefusedError",
    "Message",
    "Nav",
    "NoAnswerError",
    "RefusedError",
    "Status",
    "StripsChanged",
    "Subscriber",
    "Tile",
    "Unknown",
    "Waterfall",
    "read_key",
]

"""Listen to a running daemon and send it commands. Importing this stays quick: it needs no numpy."""

from swathd.client.control import Control, NoAnswerError, RefusedError
from swathd.client.messages import Message, Nav, Tile, Unknown, Waterfall
from swathd.client.status import Alarm, Status
from swathd.client.subscriber import Subscriber

__all__ = [
    "Alarm",
    "Control",
    "Message",
    "Nav",
    "NoAnswerError",
    "RefusedError",
    "Status",
    "Subscriber",
    "Tile",
    "Unknown",
    "Waterfall",
]

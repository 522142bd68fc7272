"""Print each tile of the live map as it comes: python examples/subscribe.py tcp://127.0.0.1:5580"""

import sys

from swathd.client import Subscriber, Tile

with Subscriber(sys.argv[1], topics=["tile/"]) as bus:
    for message in bus:
        if isinstance(message, Tile):
            print(message.view, message.level, message.origin, f"{len(message.image)} bytes", flush=True)

"""From the records of all navigation units to the solutions that place lines, alike in flight and from a strip."""

from swathd.pipeline.config.model import Config
from swathd.pipeline.navigation.records import Record, Solution


class PoseSolver:
    def __init__(self, config: Config) -> None:
        self._units = config.position_units[:1]

    def on_records(self, name: str, records: list[Record], arrival_ns: int) -> list[Solution]:
        return [record for record in records if isinstance(record, Solution) and name in self._units]

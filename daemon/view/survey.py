"""A recorded flight's plan, progress, grades and exposures, to look at."""

import asyncio
from functools import cached_property
from pathlib import Path

from swathd.client.status import Alarm
from swathd.daemon.control import Command, Fields
from swathd.daemon.grading.reply import stored_reply
from swathd.daemon.survey.commands import plan_answer
from swathd.daemon.survey.survey import survey_status
from swathd.pipeline.errors import InputError
from swathd.pipeline.survey.progress import Progress, read_progress
from swathd.pipeline.triggers.book import EXPOSURES, Book


class FlownSurvey:
    """A folder that has none of them gives empty answers."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._progress = folder, Progress()
        self.alarms: list[Alarm] = []
        try:
            self._progress = read_progress(folder)
        except (InputError, OSError) as error:
            self.alarms.append(Alarm("survey/plan", "warning", f"The flight's plan cannot be read: {error}"))
        self._progress.land()
        self.status = survey_status(self._progress, auto=False)

    def commands(self) -> dict[str, Command]:
        return {"plan": self._plan, "grades": self._grades, "triggers": self._triggers}

    @cached_property
    def _book(self) -> Book:
        return Book(EXPOSURES.read(self._folder))

    async def _plan(self, _: Fields) -> Fields:
        return plan_answer(self._progress)

    async def _grades(self, _: Fields) -> Fields:
        return await asyncio.to_thread(stored_reply, self._folder, self._progress.plan)

    async def _triggers(self, fields: Fields) -> Fields:
        return await asyncio.to_thread(lambda: self._book.page(fields.get("since_gps_ns")))

"""What a flight's grades mean for the plan: which lines are done, and which re-flights are still to be added."""

from swathd.pipeline.survey.grade import Ends, GeoJson, Grade
from swathd.pipeline.survey.plan import Plan
from swathd.pipeline.survey.stretches import outstanding, without


class Standing:
    """`grades` come oldest first. Those of another plan's lines do not count, whatever their names."""

    def __init__(self, plan: Plan | None, grades: list[Grade]) -> None:
        self.plan = plan
        self.verdicts: dict[str, bool] = {}  # of the lines that have been graded or made good
        self.waiting: dict[str, list[GeoJson]] = {}  # by strip: proposed lines that are needed and not in the plan
        lines = {line.name: line for line in plan.lines} if plan else {}
        families: dict[Ends | None, list[Grade]] = {}
        for grade in grades:
            if grade.line:
                families.setdefault(grade.axis_deg, []).append(grade)
        for line in lines.values():
            original = lines.get(line.reflight_of or "", line)
            family = families.get((original.start_deg, original.end_deg), [])
            if own := [grade.judged_m for grade in family if grade.line == line.name]:
                self.verdicts[line.name] = not outstanding(own, family)
            for number, grade in enumerate(family if line is original else ()):
                # A later strip has proposed its own lines for whatever it left open.
                later = [other.judged_m for other in family[number + 1 :]]
                for feature, stretch in zip(grade.reflight, grade.reflight_m, strict=True):
                    if feature["properties"]["name"] not in lines and without(outstanding([stretch], family), later):
                        self.waiting.setdefault(grade.strip, []).append(feature)

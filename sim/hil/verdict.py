"""The judge's findings, for people and for CI servers."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self
from xml.etree import ElementTree

MAX_LISTED = 5
TABLE_WIDTH = 120
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Check:
    name: str
    outcome: Literal["pass", "fail", "skip"]
    detail: str

    @classmethod
    def of(cls, name: str, problems: Sequence[str], otherwise: str) -> Self:
        more = f"; and {len(problems) - MAX_LISTED} more" * (len(problems) > MAX_LISTED)
        return cls(name, "fail", "; ".join(problems[:MAX_LISTED]) + more) if problems else cls(name, "pass", otherwise)


@dataclass(frozen=True)
class Verdict:
    checks: tuple[Check, ...]
    seconds: float

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.outcome == "fail"]

    def _count(self, outcome: str) -> int:
        return sum(check.outcome == outcome for check in self.checks)

    def __str__(self) -> str:
        width, rows = max(len(check.name) for check in self.checks), []
        for check in self.checks:
            head = f"{check.outcome.upper()}  {_printable(check.name):{width}}  "
            detail = textwrap.wrap(_printable(check.detail), max(TABLE_WIDTH - len(head), 40))
            rows.append(head + f"\n{' ' * len(head)}".join(detail))
        total = f"{self._count('pass')} passed, {self._count('fail')} failed, {self._count('skip')} not judged"
        return "\n".join([*rows, total])

    def junit(self, name: str) -> bytes:
        name, root = _printable(name), ElementTree.Element("testsuites")
        counts = {"tests": len(self.checks), "failures": self._count("fail"), "skipped": self._count("skip")}
        suite = ElementTree.SubElement(root, "testsuite", {key: str(count) for key, count in counts.items()})
        suite.attrib |= {"name": name, "errors": "0", "time": f"{self.seconds:.1f}"}
        for check in self.checks:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=_printable(check.name))
            if check.outcome == "pass":
                ElementTree.SubElement(case, "system-out").text = _printable(check.detail)
            else:
                tag = "failure" if check.outcome == "fail" else "skipped"
                ElementTree.SubElement(case, tag, message=_printable(check.detail))
        ElementTree.indent(root)
        return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _printable(text: str) -> str:
    """XML cannot hold most control characters, and a terminal would obey them."""
    return _UNPRINTABLE.sub(" ", text)

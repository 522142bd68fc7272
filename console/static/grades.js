// The Survey panel's verdicts: how much is covered, each strip's grade, and what to fly again.

import { command, loader } from "./api.js";
import { byId, element, setText, showList } from "./dom.js";
import { showCoverage } from "./plan_map.js";
import { on, onChange, state } from "./state.js";

let share = null;

const waiting = (grade) => (grade.added ? 0 : grade.reflight.length);
const offer = (count) => `Add ${count} re-flight line${count === 1 ? "" : "s"}`;

/** With as many digits as it takes to tell the value from its limit. */
function inWords({ label, value, limit, unit }) {
  const rounded = (number, digits) => Number(number.toPrecision(digits));
  const digits = [3, 4, 5].find((each) => rounded(value ?? NaN, each) !== rounded(limit, each)) ?? 6;
  const amount = (number) => `${rounded(number, digits)}${["", "%", "°"].includes(unit) ? "" : " "}${unit}`;
  if (value == null) return label;
  return `${label}: ${amount(value)}, ${value > limit ? "over the limit of" : "below the minimum of"} ${amount(limit)}`;
}

function makeGrade({ strip }) {
  const title = element("div", { className: "title" }, element("h2"), element("b"));
  const add = element("button", { className: "control live-only", onclick: () => command("refly", { strip }) });
  return element("div", { className: "grade" }, title, element("ul"), element("p", { className: "hint" }), add);
}

function updateGrade(node, grade) {
  const [title, verdict, failures, notes, add] = node.querySelectorAll("h2, b, ul, p, button");
  const unjudged = grade.checks.filter((check) => check.passed == null).map((check) => check.label);
  setText(title, [grade.strip, grade.line].filter(Boolean).join(" · "));
  setText(verdict, grade.passed ? "✓ Passed" : "✖ Failed");
  verdict.className = grade.passed ? "" : "critical";
  const failed = grade.checks.filter((check) => check.passed === false);
  showList(failures, failed, (check) => check.name, () => element("li"), (item, check) => setText(item, inWords(check)));
  const added = grade.added && grade.reflight.length && "Its re-flight lines are in the plan.";
  setText(notes, [added, unjudged.length && `Not judged: ${unjudged.join(", ")}.`].filter(Boolean).join(" "));
  setText(add, offer(waiting(grade)));
  add.hidden = !waiting(grade);
}

function showProgress() {
  const survey = state.status?.survey;
  // Rounded down, so that 100% means all.
  const covered = share == null ? "" : ` · ${Math.floor(share * 1000 + 1e-6) / 10}% covered`;
  setText(byId("survey-progress"), survey ? `${survey.done} of ${survey.total} lines${covered}` : "No plan is loaded.");
  byId("survey-share").value = share ?? 0;
}

function show(reply) {
  const count = reply.grades.reduce((total, grade) => total + waiting(grade), 0);
  share = reply.covered_share;
  setText(byId("refly"), offer(count));
  byId("refly").hidden = !count;
  byId("tabs").querySelector('[data-tab="survey"]').classList.toggle("calling", count > 0);
  showList(byId("grade-list"), [...reply.grades].reverse(), (grade) => grade.strip, makeGrade, updateGrade);
  showProgress();
  showCoverage(reply);
}

export function startGrades() {
  const load = loader("grades", show);
  for (const event of ["resync", "frame"]) on(event, load);
  onChange(({ revisions, survey }) => [revisions.grades, revisions.plan, survey?.total], load);
  on("status", showProgress);
  byId("refly").onclick = () => command("refly");
}

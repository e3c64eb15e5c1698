// The checks of the camera in view, or on the sheet the worst of any camera. Rows keep their places, so that one is found at a glance.
import { command } from "./api.js";
import { $, element, write } from "./dom.js";
import { capital, time } from "./format.js";
import { can } from "./rig.js";
import { onSheet, view } from "./view.js";

const LEVELS = ["green", "unknown", "amber", "red"];
const rows = new Map();

function rowOf(check) {
  if (!rows.has(check)) {
    rows.set(check, element("li", "", ...["b", "span", "p", "button"].map((tag) => element(tag))));
    rows.get(check).id = `check-${check}`;
    $("findings").append(rows.get(check));
  }
  return rows.get(check);
}

function worstOf(cameras) {
  const alarm = ({ level }) => LEVELS.indexOf(level);
  return cameras[0].findings.map((_, n) => {
    const all = cameras.map(({ name, findings }) => ({ ...findings[n], name }));
    const worst = all.reduce((a, b) => (alarm(b) > alarm(a) ? b : a));
    return cameras.length > 1 && worst.advice ? { ...worst, advice: `Camera ${worst.name}: ${worst.advice}` } : worst;
  });
}

export function checks(status) {
  const blank = [...rows.keys()].map((check) => ({ check, level: "unknown", reading: "", advice: "" }));
  const found = onSheet(status) ? worstOf(status.cameras) : status.cameras[view.camera]?.findings;
  for (const finding of found?.length ? found : blank) {
    const row = rowOf(finding.check), [title, reading, advice, apply] = row.children;
    if (row.dataset.level !== finding.level) row.dataset.level = finding.level;
    if (finding.title) write(title, capital(finding.title));
    write(reading, finding.reading || (finding.advice && finding.level === "unknown" ? "cannot tell" : ""));
    write(advice, finding.advice);
    row.title = finding.advice;
    apply.hidden = !finding.suggested_dt || finding.level === "green" || !can(status, "set_dt");
    if (apply.hidden) continue;
    const value = time(finding.suggested_dt, 3);
    write(apply, `Set Δt to ${value}`);
    apply.onclick = () => command("dt", { value });
  }
  const list = $("findings"), wordy = list.querySelectorAll('[data-level="amber"], [data-level="red"]').length;
  list.classList.toggle("crowded", wordy > 2);
}

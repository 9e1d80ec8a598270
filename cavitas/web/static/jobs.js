// The list of designs, the view of one job, and the overlay of several.
"use strict";

const byId = (id) => document.getElementById(id);
const isActive = (job) => ["waiting", "running"].includes(job.status);
const moodOf = ({ status }) => ({ met: "good", missed: "bad", failed: "bad", "not judged": "open" })[status] || "";

const NO_SERVER = "The server does not answer. Start cavitas serve again; finished designs are kept.";

// The server's JSON, or an error in its words. A body that is no file or form goes as JSON.
async function ask(address, body) {
  const isRaw = body instanceof FormData || body instanceof Blob;
  const sent = isRaw ? { body } : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(address, body === undefined ? {} : { method: "POST", ...sent }).catch(() => {
    throw new Error(NO_SERVER);
  });
  if (byId("trouble").textContent === NO_SERVER) showTrouble();
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function showTrouble(words = "") {
  byId("trouble").textContent = words;
  byId("trouble").hidden = !words;
}

// A handler whose error is shown to the user.
const guarded = (handler) => async (...given) => {
  try {
    showTrouble();
    await handler(...given);
  } catch (error) {
    showTrouble(error.message);
  }
};

// When a job was made, in local time. The year comes first, so that day and month cannot be confused.
function dateElement({ made }) {
  const date = new Date(1000 * made);
  if (Number.isNaN(date.getTime())) return null;
  const local = new Date(date.getTime() - 60_000 * date.getTimezoneOffset());
  return element("time", { datetime: date.toISOString() }, local.toISOString().slice(0, 16).replace("T", " "));
}

// Each design with its measurements under it, unit by unit. One whose design is gone stands alone.
function listElements(jobs, ticked, onTick) {
  const ids = new Set(jobs.map((job) => job.id));
  for (const id of ticked) if (!ids.has(id)) ticked.delete(id);
  const line = (job) => {
    const change = ({ target }) => { ticked[target.checked ? "add" : "delete"](job.id); onTick(); };
    const tick = { type: "checkbox", checked: ticked.has(job.id), "aria-label": `Overlay ${job.name}`, change };
    return element("div", { class: job.of ? "listed measurement" : "listed" },
      !job.of && job.written && element("input", tick),
      element("a", { href: `#${job.id}` }, `${measurementName(job)} `, element("small", { class: moodOf(job) }, job.status),
        element("span", { class: "made" }, `Job ${job.id}, `, dateElement(job))));
  };
  const designs = jobs.filter((job) => !ids.has(job.of));
  if (!designs.length) return [element("p", { class: "quiet" }, "None yet.")];
  return designs.flatMap((design) => [design, ...[...unitsOf(design, jobs).values()].flat()].map(line));
}

class JobView {
  constructor(node, job, jobs, actions) {
    Object.assign(this, { node, job, jobs, actions, solves: 0 });
    this.design = jobs.find((each) => each.id === job.of) || job;
    const title = this.design === job ? job.name : `${this.design.name}: ${measurementName(job)}`;
    node.replaceChildren(element("h2", {}, title), ...[job.note && element("p", { class: "quiet" }, job.note),
      ...(isActive(job) ? this.working() : this.ended())].filter(Boolean));
  }

  // Other jobs have changed, and this one has not.
  update(jobs) {
    this.jobs = jobs;
    this.unit?.update(jobs);
  }

  working() {
    const click = guarded(async () => { await ask(`/api/jobs/${this.job.id}/cancel`, {}); await this.actions.refresh(); });
    this.stage = element("span", { id: "stage", role: "status" }, this.job.status);
    this.picture = element("div", { id: "picture" });
    this.lines = element("pre");
    const bar = element("p", { class: "buttons" }, element("button", { type: "button", click }, "Cancel"), element("progress"), this.stage);
    return [bar, this.picture, this.lines];
  }

  async follow() {
    if (this.job.status !== "running") return;
    const { stage, lines, solves, seconds } = await ask(`/api/jobs/${this.job.id}/progress`);
    if (!stage) return;
    this.stage.textContent = `${stage}${solves ? `, solve ${solves}` : ""}, ${seconds.toFixed(0)} s`;
    if (this.lines.textContent !== lines.join("\n")) {
      this.lines.textContent = lines.join("\n");
      this.lines.scrollTop = this.lines.scrollHeight;
    }
    if (solves === this.solves) return;
    this.solves = solves;
    const { chart, plan, figures } = await ask(`/api/jobs/${this.job.id}/picture`);
    const [left, bottom, right, top] = plan.bounds, rim = (right - left) / 100;
    const d = plan.rings.map((ring) => `M${ring.join(" ")}z`).join("");
    const viewBox = [left - rim, -top - rim, right - left + 2 * rim, top - bottom + 2 * rim].join(" ");
    const rows = figures.map(([label, value, limit, missed]) =>
      element("tr", {}, element("td", {}, label), element("td", { class: missed ? "bad" : "good" }, value), element("td", {}, limit)));
    this.picture.replaceChildren(chartElement(unpacked(chart)), element("div", { class: "solved" },
      element("svg:svg", { class: "plan", viewBox, role: "img", "aria-label": "The layout" }, element("svg:path", { d, transform: "scale(1 -1)" })),
      element("table", {}, element("tr", {}, ["", "This solve", "The stage's aim"].map((words) => element("th", {}, words))), rows)));
  }

  ended() {
    const { job, design } = this, report = `/jobs/${job.id}/report.html`;
    const buttons = element("p", { class: "buttons" },
      job.written && element("a", { class: "first", href: `/jobs/${job.id}/files.zip`, download: true }, "Download the files"),
      job.written && element("a", { href: report, target: "_blank" }, "Report in its own tab"),
      job.sheet && element("a", { href: `/jobs/${job.id}/compliance.pdf`, target: "_blank" }, "Compliance sheet"),
      !design.of && element("button", { type: "button", click: guarded(() => this.actions.edit(design)) }, "Edit a copy"),
      element("button", { type: "button", class: "delete", click: guarded(() => this.delete()) }, "Delete…"));
    const words = element("p", { id: "outcome", class: job.written ? "" : `verdict ${moodOf(job) || "open"}` }, job.words);
    // Until its script runs, the report cannot pass on a drag, so the frame lets drags through.
    const frame = job.written && element("iframe", { src: report, title: "The report", class: "loading", load: () => frame.classList.remove("loading") });
    return [words, buttons, design.written && design.kind === "design" && this.bench(), frame];
  }

  bench() {
    const change = async ({ target }) => { await this.measure(target.files); target.value = ""; };
    const picker = element("input", { id: "measured", type: "file", multiple: true, hidden: true, change });
    this.unit = new UnitPicker(this.design, this.job, this.jobs);
    return element("p", { id: "bench", class: "buttons" }, picker,
      element("button", { type: "button", click: () => picker.click() }, this.design.screws ? "Tune from a measurement…" : "Compare a measurement…"),
      element("span", { class: "quiet" }, "or drop it here."), this.unit.nodes);
  }

  async delete() {
    const { job, design } = this, count = this.jobs.filter((each) => each.of === job.id).length;
    const others = count ? ` and its ${count === 1 ? "measurement" : `${count} measurements`}` : "";
    if (!confirm(`Delete job ${job.id}, “${job.name}”${others}? This cannot be undone.`)) return;
    const { kept } = await ask(`/api/jobs/${job.id}/delete`, {});
    const routed = new Promise((resolve) => window.addEventListener("hashchange", resolve, { once: true }));
    location.hash = design === job ? "" : design.id;
    await routed;
    await this.actions.refresh();
    if (kept.length) showTrouble(`The job is deleted. Files that are not from cavitas were left in ${kept.join(", ")}.`);
  }

  measure = guarded(async (files) => {
    if (!files.length) return;
    if (!this.unit) throw new Error(isActive(this.job) ? "Wait for this job to end, then drop the measurement again." : "A measurement goes with a finished design.");
    const form = new FormData();
    for (const file of files) form.append("files", file);
    this.unit.addTo(form);
    await this.actions.open(await ask(`/api/jobs/${this.design.id}/measurements`, form));
  });
}

// Each design has a colour; reflections are dashed. The first one's masks are shaded, and another's that differ have its colour.
async function overlayElements(designs) {
  const COLORS = ["#0b63ad", "#d1495b", "#2a9d67", "#e09100", "#7b52ab", "#00a0b0", "#8c564b", "#666666"];
  const charts = (await Promise.all(designs.map((job) => ask(`/api/jobs/${job.id}/curves`)))).map(unpacked);
  const panels = (charts[0] || []).map((first, place) => {
    const all = charts.map((chart) => chart[place]);
    const whole = (axis) => [Math.min(...all.map((each) => each[axis][0])), Math.max(...all.map((each) => each[axis][1]))];
    const traces = all.flatMap((panel, n) => panel.shapes.filter((each) => each.kind === "trace" && !each.minor).map((trace) => ({
      ...trace, name: `${designs[n].name} (${designs[n].id})`, network: trace.name, color: COLORS[n % COLORS.length],
      dash: /^S(\d+),?\1$|reflections/.test(trace.name) ? "5 3" : "",
    })));
    const masksOf = (panel) => panel.shapes.filter((each) => each.kind === "mask");
    const isNew = (mask) => !masksOf(first).some(({ x, y }) => `${x} ${y}` === `${mask.x} ${mask.y}`);
    const masks = all.flatMap((panel, n) => masksOf(panel).filter(isNew).map((mask) => ({ ...mask, color: COLORS[n % COLORS.length] })));
    return { ...first, x: whole("x"), y: whole("y"), shapes: [...first.shapes.filter((each) => each.kind !== "trace"), ...masks, ...traces] };
  });
  const words = designs.length ? `The black masks are those of ${designs[0].name}. Another design's that differ have its colour.` : "Tick some designs in the list.";
  return [element("h2", {}, "Overlay"), element("p", { class: "quiet" }, words), chartElement(panels, [330, 200])];
}

// Joins the data sheet and the jobs. The address's fragment says what is shown, so a reload keeps it.
"use strict";

const BUSY_MS = 400, IDLE_MS = 3000; // Between two looks at the jobs.

let editor, jobs = [], view = null, timer = null;
const ticked = new Set();

const actions = {
  async refresh() {
    clearTimeout(timer);
    try {
      const found = (await ask("/api/jobs")).jobs;
      if (JSON.stringify(found) !== JSON.stringify(jobs) || !byId("designs").firstChild) {
        jobs = found;
        byId("designs").replaceChildren(...listElements(jobs, ticked, guarded(() => route(true))));
        await route();
      }
      await view?.follow();
      await editor.catchUp();
    } finally {
      clearTimeout(timer);
      timer = setTimeout(() => actions.refresh().catch((error) => showTrouble(error.message)), jobs.some(isActive) ? BUSY_MS : IDLE_MS);
    }
  },
  async open(job) {
    location.hash = job.id;
    await actions.refresh();
  },
  async edit(design) {
    const response = await fetch(`/jobs/${design.id}/spec.toml`);
    if (!response.ok) throw new Error("The spec of this design is gone.");
    byId("start").value = "";
    const [shape] = design.files ?? [], upload = shape && (await fetch(`/jobs/${design.id}/uploads/${encodeURIComponent(shape)}`));
    const file = upload?.ok ? await editor.upload(new File([await upload.blob()], shape)) : null;
    await editor.replace({ toml: await response.text(), name: design.name, note: design.note, file });
    location.hash = "";
  },
};

async function route(ticksChanged = false) {
  const place = location.hash.slice(1), job = jobs.find((each) => String(each.id) === place);
  const shown = job ? "job" : place === "overlay" ? "overlay" : "sheet";
  const isNew = byId(shown).hidden;
  for (const id of ["sheet", "job", "overlay"]) byId(id).hidden = id !== shown;
  for (const link of document.querySelectorAll("nav a")) link.toggleAttribute("aria-current", link.hash === location.hash);
  byId("to-overlay").hidden = !ticked.size;
  if (!job) view = null;
  else if (JSON.stringify(job) !== JSON.stringify(view?.job)) view = new JobView(byId("job"), job, jobs, actions);
  else view.update(jobs);
  if (shown === "overlay" && (isNew || ticksChanged)) {
    byId("overlay").replaceChildren(...(await overlayElements(jobs.filter((each) => ticked.has(each.id)))));
  }
}

function listen() {
  const openSpec = guarded((files) => editor.open([...files]));
  // A file that is dropped is a measurement of the design that is shown, or else a spec or its shape.
  // The report's frame tells of a drag that begins over it.
  const dragging = (is) => byId("job").classList.toggle("dropping", is);
  window.onmessage = ({ data }) => data === "dragging" && dragging(true);
  document.ondragover = (event) => { event.preventDefault(); dragging(true); };
  document.ondragleave = ({ relatedTarget }) => relatedTarget || dragging(false);
  document.onpointermove = () => dragging(false);
  document.ondrop = (event) => {
    const { files } = event.dataTransfer;
    if (!files.length) return;
    event.preventDefault();
    dragging(false);
    if (view) view.measure(files);
    else if (!byId("sheet").hidden) openSpec(files);
  };
  window.onhashchange = guarded(async () => { await route(); await view?.follow(); });
}

guarded(async () => {
  editor = new SheetEditor(await ask("/api/form"), actions.open);
  listen();
  byId("sheet").inert = false;
  await Promise.all([actions.refresh(), editor.resume()]);
})();

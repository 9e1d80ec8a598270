// The data sheet that is being edited: its form and its TOML, kept in step, with their preview.
"use strict";

class SheetEditor {
  static DRAFT = "cavitas sheets";
  static MOST_KEPT = 10; // Replaced sheets that can be brought back.
  static SHAPE_FILE = /\.(step|stp|dxf|csv|drl|xln|exc|nc|ncd|tap)$/i;
  static HAS_SHAPES = /^\s*\[+\s*(geometry|parameters)\b/m;

  // The sheet is either the form's texts or the TOML, whichever was changed last.
  source = "form";
  // Whether it holds the user's own work, which an example or an empty sheet does not.
  isOwn = false;
  replaced = [];
  // The name and the key of the shape's file, which the server keeps.
  file = null;
  // One request is under way at a time; of the edits made meanwhile, only the last is sent.
  pending = null;
  sending = null;
  isCurrent = false;
  isComplete = false;
  isSolvable = false;
  isDesigning = false;

  constructor({ fields, examples }, onJob) {
    Object.assign(this, { examples, onJob });
    this.form = new SheetForm(byId("form"), fields, guarded(() => this.edited("form")));
    const kinds = fields.find((each) => each.key === "topology").fields.find((each) => each.key === "kind").choices;
    const group = (label, prefix, names) =>
      element("optgroup", { label }, names.map((name) => element("option", { value: `${prefix} ${name}` }, name)));
    byId("start").append(group("An empty sheet", "kind", kinds), group("An example", "example", Object.keys(examples)));
    this.listen();
  }

  listen() {
    byId("start").onchange = guarded(({ target }) => this.startFrom(...target.value.split(" ")));
    byId("undo").onclick = guarded(() => this.bringBack());
    byId("toml").oninput = guarded(() => this.edited("toml"));
    for (const id of ["name", "note", "verify"]) byId(id).oninput = () => { this.isOwn = true; this.keep(); };
    byId("open").onclick = () => byId("spec-file").click();
    byId("spec-file").onchange = guarded(async ({ target }) => {
      if (target.files.length) await this.open([...target.files]).finally(() => { target.value = ""; });
    });
    byId("save").onclick = guarded(() => this.save());
    // The second click of a double click is no second order.
    for (const kind of ["design", "simulate"]) byId(kind).onclick = guarded(({ detail }) => detail > 1 || this.order(kind));
  }

  get state() {
    const [name, note, toml] = ["name", "note", "toml"].map((id) => byId(id).value);
    const { source, isOwn, file } = this;
    return { name, note, toml, source, isOwn, file, verify: byId("verify").checked, form: structuredClone(this.form.state) };
  }

  set state({ name, note, toml, source, isOwn, file, verify, form }) {
    Object.entries({ name, note, toml }).forEach(([id, value]) => { byId(id).value = value; });
    byId("verify").checked = verify;
    Object.assign(this, { source, isOwn, file });
    this.form.state = form;
  }

  // For a reload. Where the browser has no room for it, the page works on without.
  keep() {
    byId("replaced").hidden = !this.replaced.length;
    try {
      sessionStorage.setItem(SheetEditor.DRAFT, JSON.stringify([...this.replaced, this.state]));
    } catch (error) {
      showTrouble("The browser cannot keep this sheet over a reload. Save it under “As TOML”.");
    }
  }

  // As it was before the reload, or else empty.
  resume() {
    try {
      this.replaced = JSON.parse(sessionStorage.getItem(SheetEditor.DRAFT)) ?? [];
      if (this.replaced.length) this.state = this.replaced.pop();
    } catch (error) {
      this.replaced = [];
    }
    return this.examine();
  }

  edited(source) {
    Object.assign(this, { source, isOwn: true });
    byId("start").value = "";
    return this.examine();
  }

  // Puts another sheet in this one's place. The user's own work can be brought back.
  replace({ toml = "", texts = {}, name = "", note = byId("note").value, isOwn = false, file = this.file }) {
    if (this.isOwn) this.replaced = [...this.replaced, this.state].slice(-SheetEditor.MOST_KEPT);
    this.form.load(texts);
    this.state = { ...this.state, toml, name: name.slice(0, byId("name").maxLength), note, isOwn, file, source: toml ? "toml" : "form" };
    this.clearPreview();
    return this.examine();
  }

  // Own work that it displaces goes to the end of the line, so that nothing is lost either way.
  bringBack() {
    if (this.isOwn) this.replaced.unshift(this.state);
    this.state = this.replaced.pop();
    byId("start").value = "";
    this.clearPreview();
    return this.examine();
  }

  startFrom(group, name) {
    if (group === "example") return this.replace({ toml: this.examples[name], name });
    const requirements = name === "multiplexer" ? { channels: [{}, {}] } : {};
    return this.replace({ texts: { ...(name === "filter" ? {} : { topology: { kind: name } }), requirements } });
  }

  // A spec, the file of a shape, or both. The server decodes a spec; one that is no text leaves the sheet as it is.
  async open(files) {
    const isShape = ({ name }) => SheetEditor.SHAPE_FILE.test(name) || (!/\.toml$/i.test(name)
      && (files.some((each) => /\.toml$/i.test(each.name)) || byId("toml").value.includes(`${name}"`)));
    const shapes = files.filter(isShape), specs = files.filter((each) => !isShape(each));
    if (specs.length > 1 || shapes.length > 1) throw new Error("Drop one spec at a time, with the file of its shape if it has one. A measurement is dropped on its design.");
    const toml = specs.length && (await ask("/api/sheet/file", specs[0])).toml;
    const file = shapes.length ? await this.upload(shapes[0]) : this.file;
    if (specs.length) {
      byId("start").value = "";
      return this.replace({ toml, name: specs[0].name.replace(/\.toml$/i, ""), isOwn: true, file });
    }
    this.file = file;
    if (!SheetEditor.HAS_SHAPES.test(byId("toml").value)) showTrouble(`${file.name} is kept. Now open a spec whose [geometry] names it.`);
    return this.examine();
  }

  upload(file) {
    const form = new FormData();
    form.append("file", file);
    return ask("/api/sheet/shape", form);
  }

  // The TOML with every edit that has been made.
  async currentToml() {
    if (this.source === "form" && !this.isCurrent) await (this.sending ?? this.examine());
    return byId("toml").value;
  }

  async save() {
    const href = URL.createObjectURL(new Blob([await this.currentToml()], { type: "application/toml" }));
    element("a", { href, download: `${byId("name").value || "spec"}.toml` }).click();
  }

  async order(kind) {
    if (this.isDesigning) return;
    this.isDesigning = true;
    this.lock();
    try {
      const toml = await this.currentToml(), { name, note, verify } = this.state;
      await this.onJob(await ask("/api/jobs", { kind, name, note, toml, verify, file: this.file?.key }));
    } finally {
      this.isDesigning = false;
      this.lock();
    }
  }

  // Of the form and the TOML, one that lags behind the other takes no edit, since that would undo the last.
  lock() {
    byId("form").inert = this.source === "toml" && (!this.isCurrent || this.isApart);
    byId("toml").readOnly = this.source === "form" && !this.isCurrent;
    byId("design").disabled = !this.isCurrent || !this.isComplete || this.isDesigning;
    byId("simulate").disabled = !this.isCurrent || !this.isSolvable || this.isDesigning;
  }

  // Resolves once the answer to the last edit is shown.
  examine() {
    this.pending = this.source === "form" ? { form: this.form.written() } : { toml: byId("toml").value, file: this.file?.key };
    this.isCurrent = false;
    this.lock();
    this.keep();
    return (this.sending ??= this.send());
  }

  // An edit that got no answer is sent again, once the server is back.
  catchUp() {
    return this.isCurrent || this.sending ? null : this.examine();
  }

  async send() {
    try {
      while (this.pending) {
        const sent = this.pending;
        this.pending = null;
        const answer = await ask("/api/sheet", sent);
        this.isCurrent = !this.pending;
        if (this.isCurrent) this.take(answer);
        // While the user types on, the preview of a moment ago is better than none.
        if (this.isCurrent || (sent.form && this.pending.form)) this.showPreview(answer);
      }
    } finally {
      this.sending = null;
    }
  }

  take({ toml, form: texts, faults, complete, solvable, given }) {
    if (this.source === "form") byId("toml").value = toml;
    else if (texts) this.form.load(texts);
    // Text that the form cannot hold is mended as text, since the form's next edit would drop it.
    this.isApart = this.source === "toml" && !texts;
    Object.assign(this, { isComplete: Boolean(complete), isSolvable: Boolean(solvable) });
    const isText = this.isApart && SheetEditor.HAS_SHAPES.test(toml);
    byId("sheet").classList.toggle("as-text", isText);
    byId("simulate").hidden = !given && !isText;
    byId("attached").textContent = isText && this.file ? `with ${this.file.name}` : "";
    byId("form").classList.toggle("stale", this.isApart);
    if (this.isApart) byId("text").open = true;
    this.form.showFaults(this.isApart ? [] : faults);
    this.lock();
    this.keep();
  }

  clearPreview() {
    for (const id of ["facts", "warnings", "preview"]) byId(id).replaceChildren();
  }

  showPreview({ faults: [first], preview, complete, given }) {
    for (const id of ["facts", "warnings", "preview"]) byId(id).classList.toggle("stale", !preview);
    if (preview) {
      byId("facts").replaceChildren(...preview.facts.map(([label, text]) => element("div", {}, element("span", {}, label), element("b", {}, text))));
      byId("warnings").replaceChildren(...preview.warnings.map((words) => element("li", {}, words)));
      byId("preview").replaceChildren(preview.image
        ? element("img", { src: preview.image, alt: given ? "The shape, with its ports and parameters" : "The side view, with its ports" })
        : chartElement(unpacked(preview.chart), [400, 250]));
    }
    let outlook = "Give the pass band and the return loss, and the circuit appears here.";
    if (preview) outlook = complete ? "This is the circuit. The metal may need a resonator or two more." : "Choose the guide or the board.";
    if (preview?.image) outlook = "This is the side view before tuning. Design may choose another form or order.";
    if (preview && given) outlook = `This is the part as it is given. Simulate solves it${complete ? ", and Design tunes it" : ""}.`;
    byId("outlook").textContent = first ? [first.where, first.words].filter(Boolean).join(": ") : outlook;
    byId("outlook").className = first ? "fault" : "quiet";
  }
}

// The form of a data sheet, made from the spec's fields. It holds texts; the server reads them.
"use strict";

class SheetForm {
  // Of each pair of rivals a spec has one: the choice's label, and the tables of each answer.
  static RIVALS = [
    ["Stated by", { "data sheet": ["requirements"], prototype: ["response", "accept"] }],
    ["Made as", { waveguide: ["waveguide", "tuning"], SIW: ["siw"] }],
  ];
  static ORDER = ["requirements", "response", "waveguide", "siw", "process", "topology", "custom", "accept", "tuning"];

  constructor(node, fields, onChange) {
    const place = (field) => (SheetForm.ORDER.indexOf(field.key) + 1 || SheetForm.ORDER.length + 1);
    Object.assign(this, { node, onChange, fields: fields.toSorted((a, b) => place(a) - place(b)) });
    this.load({});
  }

  load(texts) {
    this.texts = texts;
    this.chosen = SheetForm.RIVALS.map(([, answers]) =>
      Object.keys(answers).findLast((answer) => answers[answer][0] in texts) || Object.keys(answers)[0]);
    this.opened = new Set(["requirements", "response", "waveguide", "siw", "custom", ...Object.keys(texts)]);
    this.render();
  }

  get kind() { return this.texts.topology?.kind || "filter"; }

  // What is not shown is not sent, but is kept for a change back.
  applies(field, path) {
    const unchosen = SheetForm.RIVALS.flatMap(([, answers], n) =>
      Object.entries(answers).flatMap(([answer, tables]) => (answer === this.chosen[n] ? [] : tables)));
    if (unchosen.includes(path) || (path === "requirements.passband_ghz" && this.kind === "multiplexer")) return false;
    return !field.kinds.length || field.kinds.includes(this.kind);
  }

  // The texts of the fields that apply.
  written(texts = this.texts, fields = this.fields, prefix = "") {
    const shown = fields.filter((field) => field.key in texts && this.applies(field, prefix + field.key));
    return Object.fromEntries(shown.map(({ key, type, fields: own }) =>
      [key, type === "table" ? this.written(texts[key], own, `${key}.`) : texts[key]]));
  }

  changed(redraw) {
    if (redraw) this.render();
    this.onChange();
  }

  render() {
    const focused = document.activeElement?.id;
    this.places = new Map();
    const choices = SheetForm.RIVALS.map(([label, answers], n) => {
      const change = ({ target }) => { this.chosen[n] = target.value; this.changed(true); };
      const options = Object.keys(answers).map((each) => element("option", { selected: each === this.chosen[n] }, each));
      return element("div", { class: "field" }, element("label", { for: `rival-${n}` }, label), element("select", { id: `rival-${n}`, change }, options));
    });
    const tables = this.fields.filter((field) => this.applies(field, field.key)).map((field) => {
      const toggle = ({ target }) => this.opened[target.open ? "add" : "delete"](field.key);
      const texts = (this.texts[field.key] ??= {});
      return element("details", { open: this.opened.has(field.key), toggle },
        element("summary", {}, field.label), this.faultLine(field.key), this.table(field.fields, texts, field.key));
    });
    this.node.replaceChildren(...choices, this.faultLine(""), ...tables);
    if (focused) document.getElementById(focused)?.focus();
  }

  faultLine(path, inputs = []) {
    const line = element("p", { class: "fault", id: `fault-${path}` });
    this.places.set(path, { line, inputs });
    return line;
  }

  table(fields, texts, prefix) {
    // Channels stand where the one pass band would.
    const isFirst = (field) => prefix === "requirements" && field.key === "channels";
    const shown = fields.filter((field) => this.applies(field, `${prefix}.${field.key}`));
    return shown.sort((a, b) => isFirst(b) - isFirst(a)).map((field) => {
      const path = `${prefix}.${field.key}`;
      return field.type === "rows" ? this.rows(field, (texts[field.key] ??= []), path) : this.entry(field, texts, path);
    });
  }

  rows(field, rows, path) {
    const button = (words, label, act) =>
      element("button", { type: "button", "aria-label": label, click: () => { act(); this.changed(true); } }, words);
    const one = field.label.replace(/s$/, "");
    return element("div", { title: field.help },
      element("div", { class: "heading" }, field.label, button("Add", `Add to ${path}`, () => rows.push({}))),
      this.faultLine(path),
      rows.map((row, n) => element("div", { class: "row" },
        element("div", { class: "heading quiet" }, `${one} ${n + 1}`, button("Remove", `Remove ${path} ${n + 1}`, () => rows.splice(n, 1))),
        this.faultLine(`${path}.${n}`), this.table(field.fields, row, `${path}.${n}`))));
  }

  entry(field, texts, path) {
    const { key, choices = [] } = field, shared = { "aria-describedby": `fault-${path}` };
    const box = (id, value, keep, more) => element("input", {
      id, value: value ?? "", autocomplete: "off", ...shared, ...more, input: ({ target }) => { keep(target.value); this.changed(); },
    });
    let inputs;
    if (field.type === "pair") {
      const ends = (texts[key] ??= []);
      inputs = ["from", "to"].map((placeholder, n) =>
        box(n ? `${path}-to` : path, ends[n], (text) => { ends[n] = text; }, { placeholder, "aria-label": n && `${field.label}, to` || null }));
    } else if (choices.length) {
      // A name from a file may be an alias of a choice, and stays as it was written.
      const options = [...new Set(["", ...choices, texts[key] ?? ""])].map((value) =>
        element("option", { value, selected: value === (texts[key] ?? "") }, value || (field.default && `(${field.default})`)));
      const change = ({ target }) => { texts[key] = target.value; this.changed(key === "kind"); };
      inputs = [element("select", { id: path, change, ...shared }, options)];
    } else {
      inputs = [box(path, texts[key], (text) => { texts[key] = text; }, { placeholder: field.default })];
    }
    return element("div", { class: "field", title: `${key}: ${field.help}` },
      element("label", { for: path }, field.label, field.unit && element("span", {}, `, ${field.unit}`)),
      element("div", { class: "ends" }, inputs), this.faultLine(path, inputs));
  }

  // Each fault goes to the field that its key names, or else to the nearest table that holds it.
  showFaults(faults) {
    for (const { line, inputs } of this.places.values()) {
      line.textContent = "";
      inputs.forEach((input) => input.removeAttribute("aria-invalid"));
    }
    for (const { key, words } of faults) {
      const parts = key.split(".");
      while (!this.places.has(parts.join("."))) parts.pop();
      const { line, inputs } = this.places.get(parts.join("."));
      const isOwn = inputs.length || parts.join(".") === key;
      line.textContent ||= isOwn ? words[0].toUpperCase() + words.slice(1) : `${key}: ${words}`;
      inputs.forEach((input) => input.setAttribute("aria-invalid", "true"));
      line.closest("details")?.setAttribute("open", "");
    }
  }
}

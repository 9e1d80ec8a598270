// The form of a data sheet, made from the spec's fields. It holds texts; the server reads them.
"use strict";

class SheetForm {
  // Of each pair of rivals a spec has one: the choice's label, and the table of each answer.
  static RIVALS = {
    stated_by: ["Stated by", { "data sheet": "requirements", prototype: "response" }],
    made_as: ["Made as", { waveguide: "waveguide", SIW: "siw" }],
  };
  // More names with numbers than this are typed: a list would pick WR2300 for "wr-90", by its first letters.
  static MOST_LISTED = 5;
  static ANSWERS = { __proto__: null, true: "yes", false: "no" };
  static ORDER = ["requirements", "response", "waveguide", "siw", "process", "topology", "ports", "custom", "accept", "tuning", "dimensions"];

  constructor(node, fields, onChange) {
    const place = (field) => (SheetForm.ORDER.indexOf(field.key) + 1 || SheetForm.ORDER.length + 1);
    Object.assign(this, { node, onChange, fields: fields.toSorted((a, b) => place(a) - place(b)) });
    this.load({});
  }

  load(texts) {
    const chosen = Object.fromEntries(Object.entries(SheetForm.RIVALS).map(([name, [, answers]]) =>
      [name, Object.keys(answers).findLast((answer) => answers[answer] in texts) || Object.keys(answers)[0]]));
    Object.assign(this, { texts, chosen, strays: [] });
    // What a file gives stays in the spec even if it does not apply, until the user clears it or changes a choice.
    const given = Object.entries(texts).flatMap(([table, own]) => [table, ...Object.keys(Array.isArray(own) ? {} : own).map((key) => `${table}.${key}`)]);
    for (let path; (path = given.find((each) => !this.applies(each))); ) this.strays.push(path);
    this.state = { texts, chosen, strays: this.strays, opened: ["requirements", "response", "waveguide", "siw", "custom", ...Object.keys(texts)] };
  }

  get state() {
    return { texts: this.texts, chosen: this.chosen, strays: this.strays, opened: [...this.opened] };
  }

  set state({ texts, chosen, strays, opened }) {
    Object.assign(this, { texts, chosen, strays, opened: new Set(opened) });
    this.render();
  }

  // The conditions that rule out a table or one of its keys. See conditions.py.
  exclusions(path) {
    const [table, key] = path.split("."), found = this.fields.find((each) => each.key === table);
    return (key ? found.fields.find((each) => each.key === key) : found).unless;
  }

  textAt(path) {
    if (path in this.chosen) return this.chosen[path];
    const [table, key] = path.split(".");
    return (this.applies(table) && this.applies(path) && this.texts[table]?.[key]?.trim()) || "";
  }

  // What does not apply is neither shown nor sent, but is kept for a change back.
  applies(path) {
    const holds = (condition) => Object.entries(condition).every(([other, texts]) => texts.includes(this.textAt(other)));
    return this.strays.includes(path) || !this.exclusions(path).some(holds);
  }

  // The texts of the fields that apply.
  written() {
    const applying = (texts, prefix) => Object.entries(texts).filter(([key]) => this.applies(prefix + key));
    return Object.fromEntries(applying(this.texts, "").map(([table, own]) =>
      [table, Array.isArray(own) ? own : Object.fromEntries(applying(own, `${table}.`))]));
  }

  // A choice settles anew whether the fields that depend on it apply.
  choose(choice) {
    this.strays = this.strays.filter((path) => !this.exclusions(path).some((condition) => choice in condition));
    this.changed(true);
  }

  changed(redraw) {
    if (redraw) this.render();
    else this.hideOthers();
    this.onChange();
  }

  hideOthers() {
    for (const [path, node] of this.keyed) node.hidden = !this.applies(path);
  }

  render() {
    const focused = document.activeElement?.id;
    Object.assign(this, { places: new Map(), keyed: new Map() });
    const choices = Object.entries(SheetForm.RIVALS).map(([name, [label, answers]], n) => {
      const change = ({ target }) => { this.chosen[name] = target.value; this.choose(name); };
      const options = Object.keys(answers).map((each) => element("option", { selected: each === this.chosen[name] }, each));
      return element("div", { class: "field" }, element("label", { for: `rival-${n}` }, label), element("select", { id: `rival-${n}`, change }, options));
    });
    const tables = this.fields.filter((field) => this.applies(field.key)).map((field) => {
      const toggle = ({ target }) => this.opened[target.open ? "add" : "delete"](field.key);
      const isRows = field.type === "rows", texts = (this.texts[field.key] ??= isRows ? [] : {});
      const body = isRows ? [this.rows(field, texts, field.key)] : [this.faultLine(field.key), this.table(field.fields, texts, field.key)];
      return element("details", { open: this.opened.has(field.key), toggle }, element("summary", {}, field.label), ...body);
    });
    this.node.replaceChildren(...choices, this.faultLine(""), ...tables);
    this.hideOthers();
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
    return fields.toSorted((a, b) => isFirst(b) - isFirst(a)).map((field) => {
      const path = `${prefix}.${field.key}`;
      const node = field.type === "rows" ? this.rows(field, (texts[field.key] ??= []), path) : this.entry(field, texts, path);
      if (field.unless.length) this.keyed.set(path, node);
      return node;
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
    let inputs, suggestions;
    if (field.type === "pair") {
      const ends = (texts[key] ??= []);
      inputs = ["from", "to"].map((placeholder, n) =>
        box(n ? `${path}-to` : path, ends[n], (text) => { ends[n] = text; }, { placeholder, "aria-label": n && `${field.label}, to` || null }));
    } else if (choices.length > SheetForm.MOST_LISTED && choices.some((name) => /\d/.test(name))) {
      suggestions = element("datalist", { id: `${path}-names` }, choices.map((value) => element("option", { value })));
      inputs = [box(path, texts[key], (text) => { texts[key] = text; }, { list: suggestions.id, spellcheck: "false", placeholder: "type or pick" })];
    } else if (choices.length) {
      // A name from a file may be none of the choices, and stays as it was written.
      const options = [...new Set(["", ...choices, texts[key] ?? ""])].map((value) =>
        element("option", { value, selected: value === (texts[key] ?? "") }, SheetForm.ANSWERS[value] || value || (field.default && `(${field.default})`)));
      const change = ({ target }) => { texts[key] = target.value; this.choose(path); };
      inputs = [element("select", { id: path, change, ...shared }, options)];
    } else {
      inputs = [box(path, texts[key], (text) => { texts[key] = text; }, { placeholder: field.default })];
    }
    return element("div", { class: "field", title: `${key}: ${field.help}` },
      element("label", { for: path }, field.label, field.unit && element("span", {}, `, ${field.unit}`)),
      element("div", { class: "ends" }, inputs, suggestions), this.faultLine(path, inputs));
  }

  // Each fault goes to the field that its key names, or else to the nearest table that holds it.
  showFaults(faults) {
    for (const { line, inputs } of this.places.values()) {
      line.textContent = "";
      inputs.forEach((input) => input.removeAttribute("aria-invalid"));
    }
    for (const { key, where, words } of faults) {
      const parts = key.split(".");
      while (!this.places.has(parts.join("."))) parts.pop();
      const { line, inputs } = this.places.get(parts.join("."));
      const isOwn = inputs.length || parts.join(".") === key;
      line.textContent ||= isOwn ? words[0].toUpperCase() + words.slice(1) : `${where}: ${words}`;
      inputs.forEach((input) => input.setAttribute("aria-invalid", "true"));
      line.closest("details")?.setAttribute("open", "");
    }
  }
}

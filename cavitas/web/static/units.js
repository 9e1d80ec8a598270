// The built units of a design, kept apart by serial number, and the choice of the one on the bench.
"use strict";

// Serial numbers are matched as in measured/serials.py.
const unitKey = (serial = "") => serial.trim().replace(/\s+/g, " ").normalize("NFKC").toLowerCase();

// A design's measurements by unit, each in the order in which they were made.
function unitsOf(design, jobs) {
  const units = new Map();
  for (const job of jobs.filter((each) => each.of === design.id).reverse()) {
    units.set(unitKey(job.serial), [...(units.get(unitKey(job.serial)) || []), job]);
  }
  return units;
}

// Such as "Unit 7, round 2: second.s2p". A design has just its name.
function measurementName({ serial, round, name }) {
  const label = [serial && `Unit ${serial}`, round && `${serial ? "round" : "Round"} ${round}`].filter(Boolean).join(", ");
  return label ? `${label}: ${name}` : name;
}

// The field for the serial number. For a part with screws, it says which round the next measurement is.
class UnitPicker {
  constructor(design, shown, jobs) {
    this.design = design;
    this.serial = element("input", { id: "serial", maxlength: 40, size: 10, list: "serials", autocomplete: "off", input: () => this.describe() });
    this.known = element("datalist", { id: "serials" });
    this.turned = element("input", { id: "turned", type: "checkbox", checked: true, change: () => this.describe() });
    this.question = element("label", {}, this.turned, " the last round's turns were made");
    this.next = element("b", { id: "next-round", role: "status" });
    this.nodes = [element("label", {}, "Serial number ", this.serial), this.known, this.next, this.question];
    this.units = unitsOf(design, jobs);
    if (design.screws) this.serial.value = this.suggested(shown);
    this.update(jobs);
  }

  lastRound(serial) {
    return this.units.get(unitKey(serial))?.findLast((job) => job.written);
  }

  // The unit that is shown, until it meets the spec; otherwise a new one.
  suggested(shown) {
    if (shown.of && this.lastRound(shown.serial)?.status !== "met") return shown.serial || "";
    let number = this.units.size + 1;
    while (this.units.has(String(number))) number++;
    return number;
  }

  update(jobs) {
    this.units = unitsOf(this.design, jobs);
    this.known.replaceChildren(...[...this.units.values()].filter(([job]) => job.serial).map(([job]) => element("option", { value: job.serial })));
    this.describe();
  }

  describe() {
    const last = this.design.screws && this.lastRound(this.serial.value);
    this.question.hidden = !last;
    this.next.hidden = !this.design.screws;
    if (!last) this.next.textContent = "A new unit: round 1.";
    else if (this.turned.checked) this.next.textContent = last.round ? `Round ${last.round + 1} of this unit.` : "The next round of this unit.";
    else this.next.textContent = last.round ? `Round ${last.round} of this unit again.` : "The last round of this unit again.";
  }

  addTo(form) {
    form.append("serial", this.serial.value);
    if (this.turned.checked) form.append("turned", "yes");
  }
}

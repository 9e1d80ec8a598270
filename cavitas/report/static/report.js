// Brings a report's pictures to life. Without scripts, they stay as they are.
"use strict";

const hint = (words) => element("figcaption", { class: "hint" }, words);

// The design page's frame may not open other files. That page has its own buttons for them.
if (window.top !== window) for (const link of document.querySelectorAll("a.sibling")) link.removeAttribute("href");

document.querySelectorAll("[data-chart]").forEach((figure, n) => {
  figure.replaceChildren(chartElement(unpacked(JSON.parse(figure.dataset.chart))));
  if (!n) figure.append(hint("Point to read a value, drag to zoom, and click a name to hide its trace."));
});

for (const figure of document.querySelectorAll("[data-solid]")) {
  const help = element("span", { class: "hint" }, " Drag to turn it; Ctrl and the wheel zoom.");
  figure.append(solidElement(JSON.parse(figure.dataset.solid)), element("figcaption", {}, `${figure.dataset.caption}.`, help));
}

// A click doubles a drawing about the pointer, three times at most.
for (const figure of document.querySelectorAll(".zoom")) {
  const image = figure.querySelector("img"), frame = element("div", { class: "window" }, image);
  let doubled = 0;
  const whole = () => {
    doubled = 0;
    image.style.width = "";
    figure.classList.remove("near");
    reset.hidden = true;
  };
  const reset = element("button", { class: "reset", type: "button", hidden: true, click: whole }, "Whole drawing");
  image.onclick = ({ offsetX, offsetY }) => {
    if (++doubled > 3) return whole();
    image.style.width = `${2 * image.width}px`;
    figure.classList.add("near");
    reset.hidden = false;
    frame.scrollTo(2 * offsetX - frame.clientWidth / 2, 2 * offsetY - frame.clientHeight / 2);
  };
  figure.append(frame, reset);
}

// In the design page's frame, a measured file that is dragged here is for that page.
if (window.parent !== window) document.ondragenter = document.ondragover = () => window.parent.postMessage("dragging", "*");

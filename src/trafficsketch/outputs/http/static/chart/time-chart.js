// The element <time-chart>, which draws the `model` that it is given:
//
//   title    says what it shows, to those who cannot see it
//   from, to the times at its edges
//   layers   each with a `label`, a `colour` (the name of a CSS variable) and a `kind`: "up" and
//            "down" are stacked, above and below zero, and "line" is not
//   steps    each with `from`, `to`, a value or null for each layer in `values`, and perhaps `signs`
//   gaps     the times without data
//   marks    times to point out, each with a `label`, a `level` and an `href`
//   limit    a level to draw, with its `value` and `label`, or null
//   quantity "bytes" or "packets" a second, "share" or "seconds"
//   zoom     is called with the times that the user has picked

import { box, element, note, show } from "../core/dom.js";
import { hasRate } from "../core/format.js";
import { placeholder } from "../parts/notices.js";
import { legend, markLinks, tooltip } from "./labels.js";
import { Picker } from "./picker.js";
import { makePlot, updatePlot } from "./plot.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");

class TimeChart extends HTMLElement {
  #model = null;
  #drawn = "";
  #plot = null;
  #parts = null;
  #observer = new ResizeObserver(() => this.#draw());
  #repaint = () => this.#draw();

  get model() {
    return this.#model;
  }

  set model(model) {
    this.#model = model;
    this.#draw();
  }

  connectedCallback() {
    this.#parts ??= this.#makeParts();
    this.#observer.observe(this.#parts.canvas);
    DARK.addEventListener("change", this.#repaint);
    this.#draw();
  }

  disconnectedCallback() {
    this.#observer.disconnect();
    DARK.removeEventListener("change", this.#repaint);
    this.#plot?.destroy();
    this.#plot = null;
    this.#drawn = "";
  }

  #makeParts() {
    const parts = {
      canvas: box("canvas"),
      marks: box("marks"),
      area: element("div", { class: "area", tabindex: 0, role: "group" }),
      tip: element("div", { class: "tip", "aria-live": "polite" }),
      legend: element("ul", { class: "legend" }),
    };
    parts.picker = new Picker(
      parts.area,
      () => this.#model,
      (step) => this.#showStep(step),
    );
    this.append(box("frame", parts.canvas, parts.marks, parts.area, parts.tip), parts.legend);
    return parts;
  }

  #draw() {
    if (!this.isConnected || !this.#parts?.canvas.clientWidth) return;
    const { canvas, marks, area } = this.#parts;
    const model = this.#model;
    const size = { width: canvas.clientWidth, height: canvas.clientHeight };
    const wanted = JSON.stringify([model, size, DARK.matches]);
    if (wanted === this.#drawn) return;
    this.#drawn = wanted;

    this.#plot ??= makePlot(canvas);
    updatePlot(this.#plot, model, size);
    const keys = "Arrow keys move through it, Shift selects, and Enter zooms in.";
    area.setAttribute("aria-label", `${model.title}. ${keys}`);
    show(marks, markLinks(model));
    show(this.#parts.legend, legend(model));
    this.#parts.picker.refresh();
  }

  #showStep(step) {
    const { tip } = this.#parts;
    const { from, to } = this.#model;
    show(tip, step && tooltip(this.#model, step));
    if (!step) return;
    const middle = (Math.max(step.from, from) + Math.min(step.to, to)) / 2;
    const position = (middle - from) / (to - from);
    tip.style.setProperty("--at", position);
    tip.classList.toggle("on-the-left", position > 0.5);
  }
}

customElements.define("time-chart", TimeChart);

export function timeChart(model, size = "") {
  if (!hasRate(model.to - model.from)) return placeholder("", note("Too short for a chart."));
  return element("time-chart", { class: size, model });
}

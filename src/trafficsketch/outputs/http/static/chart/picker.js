// Lets the user point at a step of a chart and pick a stretch: by mouse, by touch or by keyboard.

import { box } from "../core/dom.js";

const LEAST_DRAG_PIXELS = 6;

export class Picker {
  #area;
  #model;
  #showStep;
  #highlight = box("highlight");
  #time = null; // that is pointed at
  #anchor = null; // the time at which a selection began

  // `model` gives the chart's present model. `showStep` is told of the step that is pointed at.
  constructor(area, model, showStep) {
    this.#area = area;
    this.#model = model;
    this.#showStep = showStep;
    area.append(this.#highlight);
    area.addEventListener("pointerdown", (event) => this.#press(event));
    area.addEventListener("pointermove", (event) => this.#pointAt(this.#timeAt(event)));
    area.addEventListener("pointerup", (event) => this.#release(event));
    area.addEventListener("pointercancel", () => this.#clear());
    area.addEventListener("pointerleave", ({ pointerType }) => {
      if (pointerType === "mouse") this.#clear(); // a finger leaves as soon as it has tapped
    });
    area.addEventListener("blur", () => this.#clear());
    area.addEventListener("keydown", (event) => this.#type(event));
  }

  refresh() {
    const { from, to } = this.#model();
    const step = this.#time === null ? null : this.#stepAt(this.#time);
    const marked = this.#anchor === null ? step : this.#selection();
    this.#highlight.hidden = !marked;
    this.#showStep(this.#anchor === null ? step : null);
    if (!marked) return;
    const start = Math.max(marked.from, from);
    this.#highlight.style.left = `${(100 * (start - from)) / (to - from)}%`;
    this.#highlight.style.width = `${(100 * (Math.min(marked.to, to) - start)) / (to - from)}%`;
  }

  #timeAt({ clientX }) {
    const { from, to } = this.#model();
    const { left, width } = this.#area.getBoundingClientRect();
    return from + (to - from) * Math.min(Math.max((clientX - left) / width, 0), 1);
  }

  #stepAt(time) {
    const { steps, gaps } = this.#model();
    const holds = (each) => each.from <= time && time <= each.to;
    return gaps.find(holds) ?? steps.find(holds);
  }

  // A selection takes whole steps, so that the next page is about just what was highlighted.
  #selection() {
    const first = Math.min(this.#anchor, this.#time);
    const last = Math.max(this.#anchor, this.#time);
    const stepAt = (time) => this.#model().steps.find(({ from, to }) => from <= time && time <= to);
    return { from: stepAt(first)?.from ?? first, to: stepAt(last)?.to ?? last };
  }

  #pointAt(time) {
    this.#time = time;
    this.refresh();
  }

  #clear() {
    this.#anchor = null;
    this.#pointAt(null);
  }

  #zoom() {
    this.#anchor ??= this.#time;
    const { from, to } = this.#selection();
    this.#clear();
    if (from < to) this.#model().zoom(from, to);
  }

  #press(event) {
    if (event.button !== 0) return;
    this.#area.setPointerCapture(event.pointerId);
    this.#anchor = this.#timeAt(event);
    this.#pointAt(this.#anchor);
  }

  #release(event) {
    if (this.#anchor === null) return;
    const { from, to } = this.#model();
    this.#time = this.#timeAt(event);
    const pixels = (this.#area.clientWidth * Math.abs(this.#time - this.#anchor)) / (to - from);
    // A finger cannot hover, so a tap only shows the step.
    if (pixels >= LEAST_DRAG_PIXELS || event.pointerType === "mouse") {
      this.#zoom();
    } else {
      this.#anchor = null;
      this.refresh();
    }
  }

  #type(event) {
    const { steps } = this.#model();
    if (event.key === "Escape") this.#clear();
    if (event.key === "Enter" && this.#time !== null) this.#zoom();
    const at =
      this.#time === null ? steps.length : steps.findLastIndex((s) => s.from <= this.#time);
    const moves = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: steps.length - 1 };
    if (!(event.key in moves) || event.altKey || steps.length === 0) return;
    event.preventDefault();
    const step = steps[Math.min(Math.max(moves[event.key], 0), steps.length - 1)];
    this.#anchor = event.shiftKey ? (this.#anchor ?? this.#time) : null;
    this.#pointAt((step.from + step.to) / 2);
  }
}

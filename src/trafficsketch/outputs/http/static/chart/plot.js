// Draws a chart's model on a canvas, with uPlot.
//
// A step is drawn flat from its start to its end, since its value is the mean over that time. A
// slope between two steps would show values that nobody has measured.

import { BITS_IN_A_BYTE, withoutZeros } from "../core/format.js";
import { clock, DAY, day, MINUTE } from "../core/times.js";
import { valueInWords } from "./labels.js";

const HEADROOM = 1.08;
const LEAST_SHARE_OF_A_SIDE = 0.25; // of the other side's height, in a chart with two
// A limit that is further above the peak would flatten the traffic, and is left out.
const FURTHEST_LIMIT = 4;
const FONT_PIXELS = 11;
const HATCH_PIXELS = 7;
const LEAST_PIXELS_FOR_A_LABEL = 70;
const HALF_A_TIME_LABEL = 24; // in pixels

const styleOf = (plot) => getComputedStyle(plot.root);
const colour = (plot, name) => styleOf(plot).getPropertyValue(`--${name}`);
const pixels = (plot, name) => Number.parseFloat(styleOf(plot).getPropertyValue(`--${name}`));

// The axis is in bits, so that its round numbers are round in bits.
const scaleOf = (model) => (model.quantity === "bytes" ? BITS_IN_A_BYTE : 1);

export function makePlot(target) {
  const style = getComputedStyle(target);
  const margin = (name) => Number.parseFloat(style.getPropertyValue(`--plot-${name}`));
  const axis = {
    font: `${FONT_PIXELS}px ${style.fontFamily}`,
    stroke: (plot) => colour(plot, "quiet"),
    ticks: { show: false },
  };
  const options = {
    width: target.clientWidth,
    height: target.clientHeight,
    padding: [margin("top"), margin("right"), 0, 0],
    cursor: { show: false },
    legend: { show: false },
    scales: {
      x: { range: (plot) => (plot.model ? [plot.model.from, plot.model.to] : [0, 1]) },
      y: { range: (plot, low, high) => (plot.model ? valueRange(plot.model, low, high) : [0, 1]) },
    },
    axes: [
      { ...axis, size: margin("bottom"), space: 76, grid: { show: false }, values: timeLabels },
      {
        ...axis,
        size: (plot) => pixels(plot, "plot-left"),
        space: 34,
        grid: { stroke: (plot) => colour(plot, "grid"), width: 1 },
        values: valueLabels,
      },
    ],
    series: [{}],
    hooks: { draw: [drawOverlays] },
  };
  return new uPlot(options, [[]], target);
}

export function updatePlot(plot, model, size) {
  plot.model = model;
  // Each area reaches down to zero, so the outermost is drawn first and the others over it.
  const outermostFirst = [...model.layers.keys()].reverse();
  const areas = outermostFirst.filter((at) => !isLine(model.layers[at]));
  const lines = outermostFirst.filter((at) => isLine(model.layers[at]));
  const order = [...areas, ...lines];
  const { times, columns } = pointsOf(model);
  plot.batch(() => {
    while (plot.series.length > 1) plot.delSeries(1);
    for (const at of order) plot.addSeries(seriesOf(plot, model.layers[at]));
    plot.setSize(size);
    plot.setData([times, ...order.map((at) => columns[at])]);
  });
}

const isLine = (layer) => layer.kind === "line";

function seriesOf(plot, layer) {
  const paint = colour(plot, layer.colour);
  const look = isLine(layer) ? { stroke: paint, width: 1.5 } : { fill: paint, width: 0, fillTo: 0 };
  return { ...look, points: { show: false } };
}

// Gives two points for each step, and an empty one wherever the next step does not follow at once.
function pointsOf(model) {
  const times = [];
  const columns = model.layers.map(() => []);
  function add(time, heights) {
    times.push(time);
    for (const [at, column] of columns.entries()) column.push(heights[at] ?? null);
  }

  for (const step of model.steps) {
    if (times.length > 0 && step.from > times.at(-1)) add(times.at(-1), []);
    const heights = heightsOf(model, step);
    add(step.from, heights);
    add(step.to, heights);
  }
  return { times, columns };
}

// Gives where each layer is drawn in this step. Areas are stacked, and lines are not.
function heightsOf(model, step) {
  const stacks = { up: 0, down: 0 };
  return model.layers.map((layer, at) => {
    if (step.values[at] === null) return null;
    const value = scaleOf(model) * step.values[at];
    if (isLine(layer)) return value;
    stacks[layer.kind] += layer.kind === "up" ? value : -value;
    return stacks[layer.kind];
  });
}

// Gives the lowest and the highest value of the axis.
function valueRange(model, lowest, highest) {
  let up = Math.max(highest ?? 0, 0);
  let down = Math.max(-(lowest ?? 0), 0);
  const peak = Math.max(up, down) || (model.quantity === "share" ? 0.01 : 10);
  const limit = scaleOf(model) * (model.limit?.value ?? 0);
  const least = limit <= FURTHEST_LIMIT * peak ? limit : 0;
  const hasTwoSides = model.layers.some((layer) => layer.kind === "down");
  if (hasTwoSides) down = Math.max(down, least, LEAST_SHARE_OF_A_SIDE * peak);
  up = Math.max(up, least, down > 0 ? LEAST_SHARE_OF_A_SIDE * peak : peak);
  return [-HEADROOM * down, HEADROOM * up];
}

function timeLabels(plot, times, _axis, _space, interval) {
  const isMidnight = (time) => clock(time) === "00:00:00";
  const lastThatFits = plot.posToVal(plot.bbox.width / uPlot.pxRatio - HALF_A_TIME_LABEL, "x");
  return times.map((time) => {
    if (time > lastThatFits) return null;
    if (interval >= DAY || isMidnight(time)) return day(time, interval >= 28 * DAY);
    if (interval < 1) return `${clock(time)}${(time % 1).toFixed(3).slice(1)}`;
    return clock(time, interval < MINUTE);
  });
}

function valueLabels({ model }, values) {
  if (!model) return [];
  return values.map((value) => {
    // Below zero is the other direction, except for a delay, which clocks can make negative.
    const shown = model.quantity === "seconds" ? value : Math.abs(value);
    return value === 0 ? "0" : withoutZeros(valueInWords(model, shown / scaleOf(model)));
  });
}

function drawOverlays(plot) {
  if (!plot.model) return;
  const { ctx, bbox, model } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.font = `${FONT_PIXELS * uPlot.pxRatio}px ${styleOf(plot).fontFamily}`;
  ctx.lineWidth = uPlot.pxRatio;
  // A path may lose a little all day, which must not tint the whole chart.
  for (const mark of model.marks.filter(({ level }) => level === "bad")) drawMark(plot, mark);
  for (const gap of model.gaps) drawGap(plot, gap);
  drawLevel(plot, 0, "quiet", []);
  if (model.limit) drawLimit(plot, model.limit);
  ctx.restore();
}

function columnOf(plot, { from, to }) {
  const left = plot.valToPos(from, "x", true);
  return { left, width: plot.valToPos(to, "x", true) - left };
}

function drawMark(plot, mark) {
  const { ctx, bbox } = plot;
  const { left, width } = columnOf(plot, mark);
  ctx.save();
  ctx.globalCompositeOperation = "destination-over"; // the traffic keeps its colours
  ctx.globalAlpha = 0.1;
  ctx.fillStyle = colour(plot, mark.level);
  ctx.fillRect(left, bbox.top, Math.max(width, uPlot.pxRatio), bbox.height);
  ctx.restore();
}

// A gap is hatched, so that it cannot be taken for a time without traffic.
function drawGap(plot, gap) {
  const { ctx, bbox } = plot;
  const { left, width } = columnOf(plot, gap);
  if (width < uPlot.pxRatio / 2) return;
  ctx.save();
  ctx.beginPath();
  ctx.rect(left, bbox.top, width, bbox.height);
  ctx.fillStyle = colour(plot, "card");
  ctx.fill();
  ctx.clip();
  ctx.beginPath();
  for (let x = left - bbox.height; x < left + width; x += HATCH_PIXELS * uPlot.pxRatio) {
    ctx.moveTo(x, bbox.top + bbox.height);
    ctx.lineTo(x + bbox.height, bbox.top);
  }
  ctx.strokeStyle = colour(plot, "rest");
  ctx.stroke();
  if (width >= LEAST_PIXELS_FOR_A_LABEL * uPlot.pxRatio) {
    ctx.fillStyle = colour(plot, "quiet");
    ctx.textAlign = "center";
    ctx.fillText("No data", left + width / 2, bbox.top + bbox.height / 3);
  }
  ctx.restore();
}

function drawLevel(plot, value, colourName, dashes) {
  const { ctx, bbox } = plot;
  const y = plot.valToPos(value, "y", true);
  ctx.strokeStyle = colour(plot, colourName);
  ctx.setLineDash(dashes.map((length) => length * uPlot.pxRatio));
  ctx.beginPath();
  ctx.moveTo(bbox.left, y);
  ctx.lineTo(bbox.left + bbox.width, y);
  ctx.stroke();
  return y;
}

function drawLimit(plot, { value, label }) {
  const { ctx, bbox, model } = plot;
  const level = scaleOf(model) * value;
  drawLevel(plot, -level, "quiet", [4, 4]);
  const y = drawLevel(plot, level, "quiet", [4, 4]);
  const margin = 4 * uPlot.pxRatio;
  ctx.fillStyle = colour(plot, "quiet");
  ctx.textAlign = "left";
  ctx.textBaseline = "top";
  ctx.fillText(label, bbox.left + margin, y + margin);
}

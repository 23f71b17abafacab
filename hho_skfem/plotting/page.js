// Shows the choices that page.py stored. A choice is a mode, with a scene for each of its views,
// or a list of tags. Users' text goes only into `textContent`, and never to plotly, whose labels
// are a kind of HTML.
"use strict";

const element = (id) => document.getElementById(id);
const content = JSON.parse(element("content").textContent);
const [plot, modeMenu, viewMenu, componentMenu, phaseSlider] =
  ["plot", "mode", "view", "component", "phase"].map(element);
const [low, high] = content.bounds;
const dim = low.length;
const sides = low.map((each, axis) => high[axis] - each);
const longest = Math.max(...sides);

const PERIOD_MS = 2000;
const scale = (colours) => colours.map((each, n) => [n / (colours.length - 1), each]);
const SIGNED = scale(["#053061", "#2f79b5", "#87beda", "#f0f0f0", "#f09c7b", "#c13639", "#67001f"]);
const MODULUS = scale(["#ffffcc", "#fed976", "#fd8d3c", "#e31a1c", "#800026"]);
const OUTLINE = { color: "#1a1a1a", width: dim === 1 ? 1 : 2.5 };
const CELL_EDGES = { color: "#777", width: 1 };

// ---- Shapes

function numbers(index) {
  const text = atob(content.arrays[index]);
  return new Uint16Array(text.length / 2).map(
    (_, n) => text.charCodeAt(2 * n) + 256 * text.charCodeAt(2 * n + 1));
}

function unpack(shape) {
  const column = ([index, offset, step]) =>
    Float64Array.from(numbers(index), (each) => offset + step * each);
  return {
    points: shape.points.map(column),
    corners: shape.corners.map(numbers),
    real: shape.real.map(column),
    imaginary: shape.imaginary && shape.imaginary.map(column),
  };
}

// Re(u exp(-i phase)), for each component.
function valuesAt(shape, phase) {
  const [cos, sin] = [Math.cos(phase), Math.sin(phase)];
  return shape.real.map((real, c) =>
    real.map((each, n) => cos * each + (shape.imaginary ? sin * shape.imaginary[c][n] : 0)));
}

function modulus(shape) {
  const parts = shape.real.concat(shape.imaginary || []);
  return parts[0].map((_, n) => Math.hypot(...parts.map((part) => part[n])));
}

// Segments as one list of vertices, with a gap wherever one does not go on from the last.
function path([starts, ends]) {
  const pairs = Array.from(starts, (start, n) => [Math.min(start, ends[n]), Math.max(start, ends[n])]);
  const vertices = [];
  for (const [first, second] of pairs.sort((one, other) => one[0] - other[0])) {
    if (vertices.at(-1) !== first) vertices.push(null, first);
    vertices.push(second);
  }
  return vertices.slice(1);
}

// As plotly wants them. A missing axis is zero, but lines lie just above a flat body.
function coordinates(shape, points) {
  const vertices = shape.corners.length === 2 && path(shape.corners);
  const [x, y, z] = [0, 1, 2].map((axis) => {
    const along = points[axis] || new Float64Array(points[0].length).fill(vertices && axis === 2 ? 0.1 : 0);
    return vertices ? vertices.map((each) => (each === null ? null : along[each])) : along;
  });
  return dim === 1 ? { x, y } : { x, y, z };
}

function trace(shape, style) {
  const [i, j, k] = shape.corners;
  const common = { ...coordinates(shape, shape.points), hoverinfo: "skip", showlegend: false };
  if (k) {
    const lighting = { ambient: dim === 3 ? 0.62 : 0.8, diffuse: dim === 3 ? 0.45 : 0.25,
      specular: 0.03, fresnel: 0, vertexnormalsepsilon: 0, facenormalsepsilon: 0 };
    const lightposition = { x: -4e4, y: 8e4, z: 3e4 };
    return { type: "mesh3d", i, j, k, flatshading: true, lighting, lightposition, ...common, ...style };
  }
  const type = dim === 1 ? "scatter" : "scatter3d";
  return j ? { type, mode: "lines", line: style, ...common }
    : { type, mode: "markers", marker: { color: style.color, size: 14 }, ...common };
}

// ---- Figures: their traces, the range of each axis, and what moves at a phase

function modeFigure(mode, scene) {
  const component = Number(componentMenu.value);
  const parts = [scene.skin, scene.outline, scene.edges].map(unpack);
  // A field that stays far from zero has a range of its own, and does not vibrate.
  const [cmin, cmax] = mode.range || [-mode.reach, mode.reach];
  const colours = scene.gain
    ? { colorscale: MODULUS, cmin: 0, cmax, intensity: modulus(parts[0]) }
    : { colorscale: mode.range ? "Viridis" : SIGNED, cmin, cmax };
  const colorbar = { title: { text: scene.gain ? "|u|" : "u" }, thickness: 16, len: 0.7 };
  const skin = dim === 1 ? { color: "#b2182b", width: 2.5 }
    : { ...colours, colorbar, flatshading: dim === 3 && !scene.glass };
  const traces = [skin, OUTLINE, CELL_EDGES].map((style, n) => trace(parts[n], style));
  if (scene.glass) traces.push(trace(unpack(scene.glass), { color: "#999", opacity: 0.1 }));

  function moved(shape, n, phase) {
    const values = valuesAt(shape, phase);
    if (scene.gain) {
      return coordinates(shape, shape.points.map(
        (along, axis) => along.map((each, at) => each + scene.gain * values[axis][at])));
    }
    // Below 3D the value is the height. In 3D only the colours change.
    const place = dim < 3 ? coordinates(shape, [...shape.points, values[component]]) : {};
    return n === 0 && dim > 1 ? { ...place, intensity: values[component] } : place;
  }

  const graph = dim < 3 && !scene.gain;
  const ranges = rangesWith(scene.gain * mode.reach);
  if (graph) ranges[dim] = [1.03 * cmin - 0.03 * cmax, 1.03 * cmax - 0.03 * cmin];
  return { traces, ranges, graph, at: (phase) => parts.map((shape, n) => moved(shape, n, phase)) };
}

function tagFigure({ tags, outline, edges, ground }) {
  const shown = tags.filter((tag) => !tag.covered);
  const traces = shown.map((tag) => trace(unpack(tag.shape), { color: tag.colour, width: 9 }));
  if (ground) traces.unshift(trace(unpack(ground), dim === 1 ? OUTLINE : { color: "#f4f4f4" }));
  else if (dim === 2) traces.push(trace(unpack(outline), OUTLINE));
  if (dim === 3) traces.push(trace(unpack(outline), OUTLINE));
  if (dim > 1) traces.push(trace(unpack(edges), CELL_EDGES));
  return { traces, ranges: rangesWith(0), graph: false, at: () => [] };
}

function rangesWith(margin) {
  const ranges = low.map((each, axis) => {
    const spare = margin + 0.02 * sides[axis];
    return [each - spare, high[axis] + spare];
  });
  return dim < 3 ? [...ranges, [-1, 1]] : ranges;
}

function layout({ ranges, graph }) {
  const [xaxis, yaxis, zaxis] = ranges.map((range, axis) => ({
    range, title: { text: axis < dim ? "xyz"[axis] : "u" }, visible: axis < dim || graph,
    showspikes: false, zeroline: dim === 1,
    nticks: dim === 1 ? 0 : axis < dim ? 2 + Math.round(5 * sides[axis] / longest) : 5, exponentformat: "e",
  }));
  if (dim === 1) return { xaxis, yaxis, margin: { t: 30 } };
  const [x, y, z] = ranges.map(([from, to], axis) =>
    axis < dim ? (to - from) / longest : graph ? 0.5 : 0.02);
  const fromAbove = dim === 2 && !graph;
  const distance = (fromAbove ? 1.1 : 1.3) * Math.hypot(x, y, z) + 0.1;
  const [ex, ey, ez] = (fromAbove ? [0, -0.001, 1] : content.eye).map((each) => distance * each);
  const camera = { eye: { x: ex, y: ey, z: ez }, center: { x: 0, y: 0, z: -0.12 * z } };
  return {
    scene: { xaxis, yaxis, zaxis, camera, aspectmode: "manual", aspectratio: { x, y, z } },
    margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: fromAbove ? "above" : "aside", // keeps the reader's own turn from mode to mode
  };
}

// ---- Controls

let figure;
let playing = content.choices[0].moves && !matchMedia("(prefers-reduced-motion)").matches;
let dragging = false;
let chosenView = null;
let degrees = 0;

const choice = () => content.choices[modeMenu.selectedIndex];

function fill(menu, labels) {
  menu.replaceChildren(...labels.map((label, n) => new Option(label, n)));
  menu.hidden = labels.length < 2;
}

function legendLine(tag) {
  const [line, box, swatch] = ["label", "input", "i"].map((name) => document.createElement(name));
  Object.assign(box, { type: "checkbox", checked: !tag.covered });
  box.onchange = () => { tag.covered = !box.checked; draw(); };
  swatch.style.background = tag.colour;
  line.append(box, swatch, document.createTextNode(tag.label));
  return line;
}

function choose() {
  const { scenes = [], components = 0, tags = [] } = choice();
  const views = scenes.map((scene) => scene.view);
  fill(viewMenu, views);
  viewMenu.selectedIndex = Math.max(views.indexOf(chosenView), 0);
  const component = componentMenu.selectedIndex;
  fill(componentMenu, Array.from({ length: components }, (_, c) => `u[${c}]`));
  componentMenu.selectedIndex = Math.max(component, 0);
  element("legend").replaceChildren(...tags.map(legendLine));
  element("legend").hidden = !tags.length;
  element("motion").hidden = !scenes.length || Boolean(choice().range);
  draw();
}

function draw() {
  const scene = choice().scenes?.[viewMenu.selectedIndex];
  figure = scene ? modeFigure(choice(), scene) : tagFigure(choice());
  componentMenu.hidden = !scene || scene.gain > 0 || choice().components < 2;
  element("note").textContent = scene ? scene.caption : "Clear a box to see behind that tag.";
  figure.at(degrees * Math.PI / 180).forEach((change, n) => Object.assign(figure.traces[n], change));
  // A trace that plotly reuses for another purpose keeps its old colour scale.
  figure.traces.forEach((each, n) => { each.uid = `${each.intensity ? "values" : "plain"}${n}`; });
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  const modeBarButtons = [["toImage", dim === 1 ? "resetScale2d" : "resetCameraDefault3d"]];
  Plotly.react(plot, figure.traces, { ...layout(figure), ...size }, { displaylogo: false, modeBarButtons });
  // Nothing here hovers, and plotly's search under the mouse throws just after a shape has changed.
  const hover = plot._fullLayout?.scene?._scene?.glplot?.mouseListener;
  if (hover) hover.enabled = false;
}

function move() {
  const changes = figure.at(degrees * Math.PI / 180).filter((each) => Object.keys(each).length);
  if (!changes.length) return;
  const update = Object.keys(changes[0]).map((key) => [key, changes.map((each) => each[key])]);
  Plotly.restyle(plot, Object.fromEntries(update), changes.map((_, n) => n));
}

function play(wanted) {
  playing = wanted;
  element("play").textContent = playing ? "Pause" : "Vibrate";
}

function tick(before) {
  requestAnimationFrame((now) => {
    // Redrawing would drop a turn that is under way. A slow machine gets a slower vibration.
    if (playing && !dragging) {
      phaseSlider.value = degrees = (degrees + 360 * Math.min((now - before) / PERIOD_MS, 0.08)) % 360;
      move();
    }
    tick(now);
  });
}

element("title").textContent = content.title;
element("title").hidden = !content.title;
element("caption").textContent = content.caption;
fill(modeMenu, content.choices.map((each) => each.title));
modeMenu.onchange = choose;
viewMenu.onchange = () => { chosenView = viewMenu.selectedOptions[0].text; draw(); };
componentMenu.onchange = window.onresize = draw;
element("play").onclick = () => play(!playing);
phaseSlider.oninput = () => { play(false); degrees = Number(phaseSlider.value); move(); };
plot.addEventListener("pointerdown", () => { dragging = true; }, true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { dragging = false; }, true);
play(playing);
choose();
tick(performance.now());

// Zoom, pan, axes and layers for each plan. Its drawing is in millimetres from `centre`, y down.
"use strict";

const MIN_SCALE = 0.02; // millimetres a pixel
const TICK_GAP = 90; // pixels, at least

// The smallest of 1, 2 or 5 times a power of ten that is at least `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  const count = Math.max(Math.floor(high / step) - first + 1, 0);
  return Array.from({ length: count }, (_, k) => (first + k) * step);
}

function addShape(parent, name, attributes, text = "") {
  const shape = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  shape.textContent = text;
  parent.append(shape);
}

class Plan {
  constructor(figure) {
    this.stage = figure.querySelector(".stage");
    this.drawing = figure.querySelector(".drawing");
    this.axes = figure.querySelector(".axes");
    this.readout = figure.querySelector("output");
    this.centre = this.stage.dataset.centre.split(" ").map(Number);
    this.whole = this.drawing.getAttribute("viewBox").split(" ").map(Number).slice(2);
    this.view = null; // x and y of the middle, and millimetres a pixel; null shows the whole
    this.pointers = new Map();
    this.listen(figure);
    this.draw();
    new ResizeObserver(() => this.draw()).observe(this.stage);
  }

  listen(figure) {
    const stage = this.stage;
    stage.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(Math.exp(0.002 * pixels), this.offsetOf(event));
    }, { passive: false });
    stage.addEventListener("pointerdown", (event) => {
      stage.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, this.offsetOf(event));
    });
    stage.addEventListener("pointermove", (event) => this.movePointer(event));
    stage.addEventListener("lostpointercapture", (event) => this.pointers.delete(event.pointerId));
    stage.addEventListener("dblclick", () => this.handleKey("0"));
    stage.addEventListener("keydown", (event) => {
      if (!(event.ctrlKey || event.metaKey) && this.handleKey(event.key)) event.preventDefault();
    });
    for (const button of figure.querySelectorAll("button")) {
      button.addEventListener("click", () => this.handleKey(button.value));
    }
    for (const box of figure.querySelectorAll(".layers input")) {
      const layer = this.drawing.children[Number(box.value)];
      const show = () => layer.setAttribute("display", box.checked ? "inline" : "none");
      box.addEventListener("change", show);
      show();
    }
  }

  current() {
    const { clientWidth: width, clientHeight: height } = this.stage;
    const fitting = Math.max(this.whole[0] / width, this.whole[1] / height);
    return { width, height, fitting, ...(this.view ?? { x: 0, y: 0, scale: fitting }) };
  }

  // Pixels right and down from the middle of the stage.
  offsetOf(event) {
    const box = this.stage.getBoundingClientRect();
    return [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  }

  // The buttons send keys too. Returns whether the key is one of ours.
  handleKey(key) {
    const steps = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
    const factors = { "+": 0.5, "=": 0.5, "-": 2 };
    if (key in steps) this.pan(...steps[key]);
    else if (key in factors) this.zoom(factors[key], [0, 0]);
    else if (key === "0") this.draw(null);
    else return false;
    return true;
  }

  // One pointer pans and two pinch. The readout shows where the pointer is.
  movePointer(event) {
    const now = this.offsetOf(event);
    const before = this.pointers.get(event.pointerId);
    if (before) {
      const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
      const gap = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) + 1;
      if (other) this.zoom(gap(before) / gap(now), other);
      else this.pan(now[0] - before[0], now[1] - before[1]);
      this.pointers.set(event.pointerId, now);
    }
    const [x, y] = this.metresAt(now);
    this.readout.value = `x ${x.toFixed(3)} m, y ${y.toFixed(3)} m`;
  }

  metresAt([right, down]) {
    const { x, y, scale } = this.current();
    return [this.centre[0] + (x + right * scale) / 1000, this.centre[1] - (y + down * scale) / 1000];
  }

  pan(right, down) {
    const { x, y, scale } = this.current();
    this.draw({ x: x - right * scale, y: y - down * scale, scale });
  }

  zoom(factor, [right, down]) {
    const { x, y, scale: old, fitting } = this.current();
    const scale = Math.min(Math.max(old * factor, MIN_SCALE), 4 * fitting);
    this.draw({ x: x + right * (old - scale), y: y + down * (old - scale), scale });
  }

  draw(view = this.view) {
    this.view = view;
    const { x, y, scale, width, height } = this.current();
    if (!width) return; // in a tab that is not shown
    const box = [x - (width * scale) / 2, y - (height * scale) / 2, width * scale, height * scale];
    this.drawing.setAttribute("viewBox", box.join(" "));

    const [left, top] = this.metresAt([-width / 2, -height / 2]);
    const [right, bottom] = this.metresAt([width / 2, height / 2]);
    const step = roundStep((TICK_GAP * scale) / 1000);
    const label = (value) => value.toFixed(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0));
    this.axes.replaceChildren();
    for (const value of ticks(left, right, step)) {
      const at = (width * (value - left)) / (right - left);
      addShape(this.axes, "path", { d: `M${at} 0V${height}` });
      const place = { class: "x", x: at, y: height - 7, "text-anchor": "middle" };
      if (at > 40 && at < width - 70) addShape(this.axes, "text", place, label(value));
    }
    for (const value of ticks(bottom, top, step)) {
      const at = (height * (top - value)) / (top - bottom);
      addShape(this.axes, "path", { d: `M0 ${at}H${width}` });
      const place = { class: "y", x: 7, y: at, "dominant-baseline": "middle" };
      if (at > 35 && at < height - 25) addShape(this.axes, "text", place, label(value));
    }
    addShape(this.axes, "text", { x: width - 7, y: height - 7, "text-anchor": "end" }, "x (m)");
    addShape(this.axes, "text", { x: 7, y: 18 }, "y (m)");
  }
}

for (const figure of document.querySelectorAll(".plan")) new Plan(figure);

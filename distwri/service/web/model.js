// A job's models: one iteration, its change from the start, and the uncertainty.
const KEPT_PLANES = 40;
const SATURATED = 0.002; // the share of the changed nodes that may lie beyond the colour scale

// Jobs that stand side by side have the same colour scales.
class SharedScales {
  constructor() {
    this.limits = new Map(); // by what is drawn, and then by who draws it
  }

  widest(name, owner, own) {
    const all = this.limits.get(name) ?? this.limits.set(name, new Map()).get(name);
    const isNew = String(all.get(owner)) !== String(own);
    all.set(owner, own);
    if (isNew) [...all.keys()].filter((other) => other !== owner).forEach((other) => other.redraw());
    return limitsOf(...all.values());
  }
}

class ModelView {
  constructor(id, scales) {
    Object.assign(this, { id, scales, planes: new Map() });
    this.redraw = oneAtATime(() => this.draw().catch(complain));
    const range = () => make("input", { type: "range", min: 0, max: 0, value: 0, oninput: this.redraw });
    [this.iteration, this.index] = [range(), range()];
    [this.shown, this.place] = [make("output", { className: "shown" }), make("output")];
    this.variable = make("select", { onchange: this.redraw });
    this.axis = make("select", { onchange: () => this.centre().redraw() });
    this.choice = make("label", {}, "Show ", this.variable);
    this.cut = make(
      "div",
      { className: "bar" },
      make("label", {}, "Cut across ", this.axis),
      make("label", { className: "wide" }, "at ", this.index, this.place),
    );
    this.figures = { model: new ImageFigure(), change: new ImageFigure(), uncertainty: new ImageFigure() };
    Object.entries(this.figures).forEach(([name, { element }]) => element.classList.add(name));
    this.element = make(
      "section",
      { hidden: true },
      make("h3", {}, "Model"),
      make("div", { className: "bar" }, this.choice, make("label", { className: "wide" }, "Iteration ", this.iteration, this.shown)),
      this.cut,
      make("div", { className: "columns" }, ...Object.values(this.figures).map(({ element }) => element)),
    );
  }

  update(outline) {
    const isFirst = !this.outline;
    const isFollowing = this.iteration.value === this.iteration.max;
    this.outline = outline;
    this.iteration.max = outline.rows - 1;
    if (isFollowing) this.iteration.value = outline.rows - 1;
    if (isFirst) {
      this.variable.append(...outline.unknowns.map((name) => new Option(name, name, false, name === "shear_velocity")));
      this.axis.append(...outline.axes.map(({ name }, place) => new Option(name, place, false, place === 1)));
      this.choice.hidden = outline.unknowns.length < 2;
      this.cut.hidden = outline.axes.length < 3;
      this.centre();
    }
    this.element.hidden = false;
    return this.redraw();
  }

  centre() {
    const { nodes } = this.outline.axes[this.axis.value];
    Object.assign(this.index, { max: nodes - 1, value: Math.floor(nodes / 2) });
    return this;
  }

  async draw() {
    const { outline, figures } = this;
    const [name, row] = [this.variable.value, Number(this.iteration.value)];
    const cut = outline.axes[this.axis.value];
    const place = `${cut.name} = ${number(cut.first + this.index.value * cut.step, 7)} m`;
    const isShear = name === "shear_velocity" && "shear_uncertainty" in outline.units;
    const bars = isShear ? "shear_uncertainty" : "uncertainty";
    const [image, start, latest, uncertainty] = await Promise.all([
      ...[row, 0, outline.rows - 1].map((each) => this.plane(name, each)),
      bars in outline.units ? this.plane(bars, 0) : null,
    ]);
    if (this.isClosed) return;
    const changeOf = ({ values }) => values.map((value, node) => value - start.values[node]);
    const sizes = changeOf(latest).map(Math.abs).filter((size) => size > 0).sort();
    const reach = sizes[Math.floor((1 - SATURATED) * (sizes.length - 1))] ?? 1;
    const label = name === "quality" ? "attenuation, 1/Q" : name.replace("_", " ");
    const limits = this.scales.widest(name, this, limitsOf(start.values, latest.values));
    const changeLimits = this.scales.widest(`change of ${name}`, this, [-reach, reach]);
    figures.model.show(`${label} at iteration ${row}`, image, limits, "viridis");
    figures.change.show("change from the start", { ...image, values: changeOf(image) }, changeLimits, "signed");
    if (uncertainty) {
      const own = this.scales.widest(bars, this, [0, limitsOf(uncertainty.values)[1]]);
      figures.uncertainty.show("uncertainty of the result, 1σ", uncertainty, own, "magma");
    }
    figures.uncertainty.element.hidden = !uncertainty;
    setText(this.shown, `${row} of ${outline.rows - 1}`);
    setText(this.place, place);
  }

  // After a restart a run may write its latest rows anew, with the same values to round-off.
  plane(variable, iteration) {
    const query = new URLSearchParams({ variable, iteration, axis: this.axis.value, index: this.index.value });
    const path = `jobs/${this.id}/plane?${query}`;
    const plane = this.planes.get(path) ?? this.fetched(path, variable, Number(this.axis.value));
    this.planes.delete(path);
    this.planes.set(path, plane);
    plane.catch(() => this.planes.delete(path));
    if (this.planes.size > KEPT_PLANES) this.planes.delete(this.planes.keys().next().value);
    return plane;
  }

  async fetched(path, variable, cutAxis) {
    const response = await call(path);
    const [rows, columns, ...steps] = response.headers.get("Distwri-Plane").split(",").map(Number);
    const { axes, units } = this.outline;
    const [down, across = { name: "", first: 0, step: 1 }] = axes
      .filter((_, place) => axes.length < 3 || place !== cutAxis)
      .map(({ name, first, step }, place) => ({ name, unit: "m", first, step: step * steps[place] }));
    const stored = new Float32Array(await response.arrayBuffer());
    const values = variable === "quality" ? stored.map((quality) => 1 / quality) : stored;
    return { values, rows, columns, down, across, unit: units[variable], isToScale: true };
  }

  close() {
    this.isClosed = true;
    Object.values(this.figures).forEach((figure) => figure.close());
  }
}

// How the start and the result fit the data.
class FitView {
  constructor() {
    this.frequency = make("select", { onchange: () => this.draw() });
    this.misfits = make("div");
    this.figures = [new ImageFigure(), new ImageFigure()];
    const note = "A phase residual near zero is a fit, and one near ±π is a skipped cycle. Unused traces are green.";
    this.element = make(
      "section",
      { hidden: true, className: "fit" },
      make("h3", {}, "Data fit"),
      this.misfits,
      make("div", { className: "bar" }, make("label", {}, "Frequency ", this.frequency), make("span", { className: "quiet" }, note)),
      make("div", { className: "columns" }, ...this.figures.map(({ element }) => element)),
    );
  }

  update(fit) {
    this.fit = fit;
    this.element.hidden = !fit;
    if (!fit) return;
    const names = fit.frequencies.map((hertz) => `${number(hertz)} Hz`);
    const percent = (share) => (share === null ? "" : `${number(100 * share, 3)}%`);
    const rows = ["The start", "The result"].map((title, model) => [title, ...fit.misfits[model].map(percent)]);
    this.misfits.replaceChildren(table(["Misfit that is left", ...names], rows));
    this.frequency.replaceChildren(...names.map((name) => new Option(name)));
    this.draw();
  }

  draw() {
    ["of the start", "of the result"].forEach((title, model) => {
      const traces = this.fit.phases[model][this.frequency.selectedIndex];
      const [down, across] = ["source", "receiver"].map((name, place) => ({ name, unit: "", first: 0, step: this.fit.steps[place] }));
      const values = Float32Array.from(traces.flat(), (phase) => phase ?? NaN);
      const image = { values, rows: traces.length, columns: traces[0].length, down, across, unit: "rad", background: "#8fcf9a" };
      this.figures[model].show(`phase residual ${title}`, image, [-Math.PI, Math.PI], "phase");
    });
  }

  close() {
    this.figures.forEach((figure) => figure.close());
  }
}

"use strict";

// Okabe and Ito's colours. Width rises with load too, so that colour is never the only sign.
const BANDS = [
  { name: "idle", upTo: 0, color: "#c3c9d1", width: 1 },
  { name: "to 25%", upTo: 0.25, color: "#9fd3f2", width: 1.6 },
  { name: "to 50%", upTo: 0.5, color: "#56b4e9", width: 2.2 },
  { name: "to 75%", upTo: 0.75, color: "#0072b2", width: 2.8 },
  { name: "to 90%", upTo: 0.9, color: "#e69f00", width: 3.4 },
  { name: "to 100%", upTo: 1.000001, color: "#d55e00", width: 4 },
  { name: "overloaded", upTo: Infinity, color: "#4d0026", width: 5.5 },
];
const DOWN = { name: "down", color: "#1c2430", width: 1.6, dash: "dot" };
const TUNNEL_COLORS = ["#009e73", "#cc79a7", "#1c2430", "#e69f00"];
const MOST_LABELS = 60;

// Plotly reads tags in text.
const plain = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

class NetworkMap {
  constructor(section, box) {
    Object.assign(this, section);
    this.thickness = this.arcs.tail.length > 600 ? 0.6 : this.arcs.tail.length > 150 ? 0.85 : 1.4;
    this.markedArc = null;
    this.addControls(add(box, "div", undefined, "controls"));
    this.plot = add(box, "div", undefined, "plot");
    this.addLegend(add(box, "div", undefined, "legend"));
    this.detail = add(box, "div", undefined, "detail");
    this.tip = Object.assign(add(document.body, "div", undefined, "tip"), { hidden: true });
    this.draw();
    this.plot.on("plotly_hover", (event) => this.showTip(event));
    this.plot.on("plotly_unhover", () => (this.tip.hidden = true));
    this.plot.on("plotly_relayout", () => this.relabel());
  }

  addControls(bar) {
    const menu = (label, name, options, changed = () => {}) => {
      const select = Object.assign(add(add(bar, "label", label), "select"), { name });
      for (const [value, text] of options) select.add(new Option(text, value));
      select.onchange = () => {
        this.markedArc = null;
        changed();
        this.draw();
      };
      select.parentElement.hidden = options.length < 2 && name !== "demand";
      return select;
    };
    const none = ["", "none"];
    this.viewMenu = menu("Show", "view", this.views.map(({ name }, at) => [at, name]), () => (this.failureMenu.value = ""));
    this.failureMenu = menu("Failure", "failure", [none, ...this.failures.map(({ name }, at) => [at, name])], () => (this.viewMenu.value = 0));
    const collator = new Intl.Collator("en", { numeric: true });
    this.byName = (a, b) => collator.compare(a[1], b[1]);
    const sources = [...new Set(this.demands.source)].map((node) => [node, this.nodes.name[node]]);
    this.sourceMenu = menu("Demand from", "source", [none, ...sources.sort(this.byName)], () => this.listTargets());
    this.demandMenu = menu("to", "demand", []);
    this.listTargets();
  }

  listTargets() {
    const { source, target, class: priority } = this.demands;
    const options = [];
    source.forEach((node, at) => {
      const name = this.nodes.name[target[at]] + (priority ? `, class ${priority[at]}` : "");
      if (String(node) === this.sourceMenu.value) options.push([at, name]);
    });
    this.demandMenu.replaceChildren(...options.sort(this.byName).map(([at, name]) => new Option(name, at)));
    this.demandMenu.parentElement.hidden = !options.length;
  }

  addLegend(legend) {
    for (const { name, color, width, dash } of [...BANDS, DOWN]) {
      const entry = add(legend, "span");
      add(entry, "i").style.borderTop = `${Math.ceil(width)}px ${dash ? "dotted" : "solid"} ${color}`;
      entry.append(name);
    }
  }

  pick(kind, item) {
    this.markedArc = kind === "arc" ? item : null;
    if (kind === "failure") {
      const at = this.failures.findIndex((failure) => failure.row === item);
      [this.failureMenu.value, this.viewMenu.value] = [at < 0 ? "" : at, 0];
    }
    const at = kind === "demand" ? this.demands.row.indexOf(item) : -1;
    this.sourceMenu.value = at < 0 ? "" : this.demands.source[at];
    this.listTargets();
    if (at >= 0) this.demandMenu.value = at;
    this.draw();
    this.plot.scrollIntoView({ block: "nearest" });
  }

  get failure() {
    return this.failures[this.failureMenu.value];
  }

  get demand() {
    return this.demandMenu.value === "" ? null : Number(this.demandMenu.value);
  }

  utilization(arc) {
    return (this.failure ?? this.views[this.viewMenu.value]).permille[arc] / 1000;
  }

  isDown(arc) {
    return this.arcs.capacity[arc] === 0 || Boolean(this.failure?.down.includes(arc));
  }

  /** A share of the way along an arc. Parallel links bend apart at their middle. */
  point(arc, share) {
    const { x, y } = this.nodes;
    const [a, b] = [this.arcs.tail[arc], this.arcs.head[arc]];
    const aside = this.arcs.bend[arc] * (1 - Math.abs(2 * share - 1));
    const [dx, dy] = [x[b] - x[a], y[b] - y[a]];
    return [x[a] + share * dx - aside * dy, y[a] + share * dy + aside * dx];
  }

  lines(arcs, shares, line, opacity = 1) {
    const trace = { x: [], y: [], mode: "lines", line, opacity, hoverinfo: "skip" };
    for (const arc of arcs) {
      for (const [x, y] of [...shares.map((share) => this.point(arc, share)), [null, null]]) {
        trace.x.push(x);
        trace.y.push(y);
      }
    }
    return trace;
  }

  tunnels() {
    const { first, start, arcs, pathRate } = this.demands;
    const tunnels = [];
    for (let path = first[this.demand]; path < first[this.demand + 1]; path++) {
      tunnels.push({ rate: pathRate[path], arcs: arcs.slice(start[path], start[path + 1]) });
    }
    return tunnels.sort((a, b) => b.rate - a.rate);
  }

  draw() {
    const all = this.arcs.tail.map((_, arc) => arc);
    const bandOf = all.map((arc) => (this.isDown(arc) ? DOWN : BANDS.find(({ upTo }) => this.utilization(arc) <= upTo)));
    const tunnels = this.demand === null ? [] : this.tunnels();
    const halo = { color: "#f0e442", width: 14 };
    const failed = this.failure?.down ?? [];
    const traces = [this.lines(this.markedArc === null ? [] : [this.markedArc], [0, 0.5, 1], halo)];
    for (const band of [...BANDS, DOWN]) {
      const line = { color: band.color, width: Math.max(band.width * this.thickness, 0.8), dash: band.dash };
      traces.push(this.lines(all.filter((arc) => bandOf[arc] === band), [0, 0.5], line, this.demand === null ? 1 : 0.3));
    }
    tunnels.forEach(({ rate, arcs }, at) => {
      const line = { color: TUNNEL_COLORS[at % TUNNEL_COLORS.length], width: 2.5 + (4 * rate) / tunnels[0].rate };
      traces.push({ ...this.lines(arcs, [0, 0.5, 1], line, 0.9), name: "tunnel" });
    });
    const at = (arcs, share) => ({ x: arcs.map((arc) => this.point(arc, share)[0]), y: arcs.map((arc) => this.point(arc, share)[1]) });
    const ends = this.demand === null ? [] : [this.demands.source[this.demand], this.demands.target[this.demand]];
    const size = Math.max(5.5 * this.thickness ** 2, 3);
    traces.push(
      { ...at(all, 0.3), name: "arcs", mode: "markers", marker: { size: 6, opacity: 0 }, hoverinfo: "none" },
      { ...at(failed, 0.5), name: "failed", mode: "markers", marker: { symbol: "x", size: 15, color: DOWN.color, line: { color: "#fff", width: 1.5 } }, hoverinfo: "skip" },
      {
        name: "nodes",
        x: this.nodes.x,
        y: this.nodes.y,
        text: this.labels(ends),
        mode: "markers+text",
        textposition: "top center",
        textfont: { shadow: "0 0 2px #fff, 0 0 2px #fff, 0 0 3px #fff" },
        cliponaxis: false,
        marker: { size: this.nodes.x.map((_, node) => (ends.includes(node) ? 13 : size)), color: "#fff", opacity: 1, line: { color: "#1c2430", width: Math.min(this.thickness, 1.3) } },
        hoverinfo: "none",
      },
    );
    const layout = {
      font: PLOT_FONT,
      margin: { l: 10, r: 10, t: 10, b: 4 },
      xaxis: { visible: false },
      yaxis: { visible: false, scaleanchor: "x" },
      showlegend: false,
      dragmode: "pan",
      hovermode: "closest",
      uirevision: "kept",
    };
    const buttons = [["zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]];
    Plotly.react(this.plot, traces, layout, { ...PLOT_CONFIG, scrollZoom: true, modeBarButtons: buttons });
    this.describe(tunnels);
  }

  /** Names show once few enough nodes are in sight, and always at the ends of the picked demand. */
  labels(ends) {
    const { x, y, name } = this.nodes;
    const within = (value, axis) => !axis?.range || axis.autorange || (value >= axis.range[0] && value <= axis.range[1]);
    const seen = name.map((_, node) => within(x[node], this.plot.layout?.xaxis) && within(y[node], this.plot.layout?.yaxis));
    const few = seen.filter(Boolean).length <= MOST_LABELS;
    return name.map((text, node) => ((few && seen[node]) || ends.includes(node) ? plain(text.slice(0, 40)) : ""));
  }

  relabel() {
    const trace = this.plot.data.length - 1;
    const ends = this.demand === null ? [] : [this.demands.source[this.demand], this.demands.target[this.demand]];
    Plotly.restyle(this.plot, { text: [this.labels(ends)] }, [trace]);
  }

  describe(tunnels) {
    const { name } = this.nodes;
    this.detail.replaceChildren();
    if (this.demand !== null) {
      const { source, target, rate, carried, remark } = this.demands;
      const at = this.demand;
      const figures = `${styles.rate(carried[at])} of ${styles.rate(rate[at])}${remark?.[at] ? `; ${remark[at]}` : ""}`;
      add(add(this.detail, "p"), "b", `${name[source[at]]} \u2192 ${name[target[at]]}: ${figures}`);
      tunnels.forEach(({ rate, arcs }, number) => {
        const line = add(this.detail, "p");
        add(line, "span", "\u25A0 ").style.color = TUNNEL_COLORS[number % TUNNEL_COLORS.length];
        const nodes = [source[at], ...arcs.map((arc) => this.arcs.head[arc])].map((node) => name[node]);
        line.append(`${styles.rate(rate)}${arcs.some((arc) => this.isDown(arc)) ? " (down)" : ""}: ${nodes.join(" \u2192 ")}`);
      });
    }
    if (this.failure) {
      add(add(this.detail, "p"), "b", this.failure.effect);
      for (const line of this.failure.losses) add(this.detail, "p", line);
    }
    if (this.markedArc !== null) add(this.detail, "p", this.arcText(this.markedArc).replaceAll("\n", "; "));
    if (!this.detail.firstChild) add(this.detail, "p", this.help, "note");
  }

  arcText(arc) {
    const { tail, head, link, capacity } = this.arcs;
    const load = (permille) => `${styles.share(permille[arc] / 1000)}, ${styles.rate((permille[arc] / 1000) * capacity[arc])}`;
    const lines = [`${this.nodes.name[tail[arc]]} \u2192 ${this.nodes.name[head[arc]]} (${link[arc]})`];
    if (capacity[arc] === 0) return `${lines[0]}\nDown`;
    lines.push(`Capacity: ${styles.rate(capacity[arc])}`);
    if (this.failure) lines.push(`In this failure: ${this.isDown(arc) ? "down" : load(this.failure.permille)}`);
    for (const { name, permille, causes } of this.views) {
      lines.push(`${name}: ${load(permille)}${causes?.[arc] ? `, when ${causes[arc]} fails` : ""}`);
    }
    return lines.join("\n");
  }

  showTip({ points: [point], event }) {
    const at = point.pointNumber;
    this.tip.textContent = point.data.name === "nodes" ? this.nodes.name[at] : this.arcText(at);
    this.tip.hidden = false;
    this.tip.style.left = `${Math.min(event.clientX + 14, innerWidth - this.tip.offsetWidth - 8)}px`;
    this.tip.style.top = `${Math.min(event.clientY + 14, innerHeight - this.tip.offsetHeight - 8)}px`;
  }
}

kinds.map = (section, box) => {
  const map = new NetworkMap(section, box);
  for (const kind of ["arc", "demand", "failure"]) pickers[kind] = (item) => map.pick(kind, item);
};

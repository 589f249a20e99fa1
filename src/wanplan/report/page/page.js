"use strict";

/** How each kind of section is drawn: (section, box) => void. */
const kinds = {};

/** Set by the map: how to show a table's row there. */
const pickers = {};

const PLOT_CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false };
const PLOT_FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c2430" };

const figures = (value, digits) => Number(value.toPrecision(digits)).toLocaleString("en", { maximumSignificantDigits: digits });

const styles = {
  text: String,
  number: (value) => (Number.isInteger(value) ? value.toLocaleString("en") : figures(value, 3)),
  share: (value) => `${(100 * value).toFixed(1)}%`,
  nines: (value) => `${Math.floor(value * 1e7 + 1e-6) / 1e5}%`,
  rate(value) {
    const size = Math.abs(value);
    const [factor, unit] = size >= 1e6 ? [1e6, "T"] : size >= 1e3 ? [1e3, "G"] : [1, "M"];
    return `${figures(value / factor, 4)} ${unit}bit/s`;
  },
};

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

kinds.facts = (section, box) => {
  const list = add(box, "dl");
  for (const [name, text] of section.rows) {
    add(list, "dt", name);
    add(list, "dd", text);
  }
};

kinds.notes = (section, box) => {
  const list = add(box, "ul");
  for (const line of section.lines) add(list, "li", line);
};

kinds.chart = (section, box) => {
  const layout = {
    font: PLOT_FONT,
    margin: { l: 52, r: 8, t: 6, b: 38 },
    legend: { x: 1, xanchor: "right", y: 1, bgcolor: "rgba(255,255,255,0.7)" },
    hovermode: "x unified",
    ...section.layout,
  };
  const config = { ...PLOT_CONFIG, displayModeBar: false };
  const menu = section.choices && add(add(box, "div", undefined, "controls"), "select");
  const plot = add(box, "div", undefined, "chart");
  plot.style.height = `${section.height}px`;
  const draw = () => {
    const heights = menu ? section.choices[menu.selectedIndex][1] : [];
    const traces = section.traces.map((trace, at) => ({ ...trace, y: heights[at] ?? trace.y }));
    Plotly.newPlot(plot, traces, structuredClone(layout), config);
  };
  if (menu) {
    for (const [name] of section.choices) menu.add(new Option(name));
    Object.assign(menu, { name: "choice", ariaLabel: section.title, onchange: draw });
  }
  draw();
};

kinds.table = (section, box) => {
  const table = add(add(box, "div", undefined, "scroll"), "table");
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  const rows = section.rows.map((cells, at) => {
    const row = add(body, "tr");
    cells.forEach((value, column) => {
      const style = section.columns[column][1];
      const cell = add(row, "td", value === null ? "" : styles[style](value), style);
      if (style === "text") cell.title = cell.textContent;
    });
    const pick = pickers[section.picks];
    if (pick) {
      Object.assign(row, { className: "picks", tabIndex: 0, onclick: () => pick(section.items[at]) });
      row.onkeydown = (event) => event.key === "Enter" && row.click();
    }
    return { cells, row };
  });
  const collator = new Intl.Collator("en", { numeric: true });
  section.columns.forEach(([heading, style], column) => {
    const cell = add(head, "th", undefined, style);
    add(cell, "button", heading);
    cell.onclick = () => {
      const rising = cell.ariaSort ? cell.ariaSort === "descending" : style === "text";
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.ariaSort = rising ? "ascending" : "descending";
      const compare = style === "text" ? (a, b) => collator.compare(a ?? "", b ?? "") : (a, b) => a - b;
      rows.sort((a, b) => (rising ? 1 : -1) * compare(a.cells[column], b.cells[column]));
      body.append(...rows.map(({ row }) => row));
    };
  });
};

function drawSection(section, box) {
  if (section.title) add(box, "h2", section.title);
  if (section.note) add(box, "p", section.note, "note");
  kinds[section.kind](section, box);
}

function drawPage() {
  const sections = JSON.parse(document.getElementById("data").textContent);
  const isMap = (section) => section.kind === "map";
  for (const section of [...sections.filter(isMap), ...sections.filter((each) => !isMap(each))]) {
    drawSection(section, add(document.getElementById(isMap(section) ? "left" : "right"), "section"));
  }
}

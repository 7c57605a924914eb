"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const PALETTE = ["#1b6ca8", "#e08214", "#2e8b57", "#8e5ea2", "#c0392b", "#17a2b8", "#8c6d31", "#d6589f"];
const narrow = matchMedia("(max-width: 600px)").matches;

// Plotly reads tags in labels, so a user's name has to reach it escaped.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const HEAT = [[0, "#fff8dc"], [0.35, "#fdc470"], [0.7, "#ee7445"], [1, "#b5283c"]];

// A second map greys the cells that are not sure.
function heatmaps(series, x) {
  const [zmin, zmax] = series.scale;
  const y = series.rows.map((row) => (typeof row === "string" ? asText(row) : row));
  const all = {
    type: "heatmap", x, y, z: series.y, zmin, zmax, colorscale: HEAT,
    showlegend: false, hoverongaps: false,
    hovertemplate: `%{x}, %{y}<br>%{z:,.4~r} ${asText(series.name)}<extra></extra>`,
    colorbar: { title: { text: asText(series.name), side: "right" }, thickness: 12, outlinewidth: 0 },
  };
  if (!series.sure) return [all];
  const z = series.sure.map((row, i) => row.map((sure, j) => (sure || series.y[i][j] === null ? null : 1)));
  const colorscale = [[0, "#8794a1"], [1, "#8794a1"]];
  return [all, { type: "heatmap", x, y, z, colorscale, opacity: 0.45, showscale: false, showlegend: false, hoverinfo: "skip" }];
}

function traces(series, x) {
  const color = series.colour < 0 ? "#555f69" : PALETTE[series.colour % PALETTE.length];
  const name = asText(series.name);
  const line = (y, style, more) => ({
    x, y, name, legendgroup: name, mode: x.length > 1 ? "lines" : "markers",
    marker: { color }, line: { color, width: 2, ...style }, ...more,
  });
  const edge = (y, label, style, more) =>
    line(y, style, { name: `${name}, ${label}`, showlegend: false, ...more });
  const band = (low, high, alpha, lowLabel, highLabel) => {
    const quiet = lowLabel ? {} : { hoverinfo: "skip" };
    return [
      edge(low, lowLabel, { width: 0 }, quiet),
      edge(high, highLabel, { width: 0 }, { fill: "tonexty", fillcolor: color + alpha, ...quiet }),
    ];
  };
  const [mean, p5, p25, , p75, p95] = series.y;
  switch (series.kind) {
    case "fan":
      return [...band(p5, p95, "26", "5 %", "95 %"), ...band(p25, p75, "38"), line(mean)];
    case "record":
      return [
        edge(p5, "5 %", { width: 1, dash: "dot" }),
        edge(p95, "95 %", { width: 1, dash: "dot" }),
        line(mean, { dash: "dash" }),
      ];
    case "curve": {
      const [whole, explored] = series.y;
      return [
        line(whole, { width: 1.5, dash: "dot" }, { showlegend: false }),
        line(explored, {}, { hoverinfo: "skip", mode: "lines+markers", marker: { color, size: 4 } }),
      ];
    }
    case "stack":
      return [line(series.y, { width: 0 }, { stackgroup: "mix", fillcolor: color + "c0" })];
    case "dots":
      return [line(series.y, {}, { mode: "markers", marker: { color, size: 6, opacity: 0.45 } })];
    case "interval": {
      const [middle, halfWidth] = series.y;
      const error_y = { array: halfWidth, color, thickness: 1 };
      return [line(middle, {}, { mode: "lines+markers", error_y })];
    }
    case "dash":
      return [line(series.y, { dash: "dash" })];
    case "short dash":
      return [line(series.y, { width: 1.5, dash: "dot" })];
    case "map":
      return heatmaps(series, x);
    case "limit":
      return [line(series.y, { width: 1, dash: "dot" }, { showlegend: false })];
    default:
      return [line(series.y)];
  }
}

function draw(chart, choice) {
  const data = chart.series[choice].flatMap((series) => traces(series, chart.axes[series.x]));
  const map = chart.series[choice].find((series) => series.kind === "map");
  const axis = { gridcolor: "#edf0f3", zerolinecolor: "#c5ccd3", automargin: true, fixedrange: narrow };
  const layout = {
    margin: { l: 8, r: 8, t: 12, b: 8 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
    xaxis: { ...axis, title: { text: chart.x_title, standoff: 6 } },
    yaxis: {
      ...axis, title: { text: chart.unit, standoff: 6 }, hoverformat: ",.5~r",
      separatethousands: true, exponentformat: chart.unit === "currency" ? "B" : "none",
      ...(map ? mapExtent(map) : extent(chart, data)),
    },
    showlegend: data.filter((trace) => trace.showlegend !== false).length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: map ? "closest" : "x unified",
    hoverlabel: { namelength: -1 },
    dragmode: narrow ? false : "zoom",
  };
  const config = {
    responsive: true, displaylogo: false, displayModeBar: narrow ? false : "hover",
    modeBarButtons: [["toImage", "resetScale2d"]],
  };
  return Plotly.react(chart.element, data, layout, config);
}

function mapExtent(map) {
  if (typeof map.rows[0] === "string") return { type: "category", title: { text: "" } };
  return { range: [map.rows[0], map.rows.at(-1)] };
}

function extent(chart, data) {
  const values = data.flatMap((trace) => trace.y).filter((value) => value !== null);
  if (values.every((value) => Math.abs(value) < 0.01)) return { range: [-0.02, 1] };
  if (chart.picker === "Reservoir" && values.every((value) => value >= 0)) {
    // Water in an empty reservoir can be worth so much that it would flatten the rest.
    const top = 1.5 * Math.max(...data.flatMap((trace) => trace.y.slice(2)));
    if (top > 0 && top < Math.max(...values)) return { range: [0, top] };
  }
  return { rangemode: chart.x_title === "Iteration" ? "normal" : "tozero" };
}

// A choice carries over to every chart that has it, so that one plant is seen from all sides.
function choose(group, choice) {
  for (const chart of charts) {
    if (chart.select && Object.hasOwn(chart.series, choice) && chart.group === group) {
      chart.select.value = choice;
      draw(chart, choice);
    }
  }
}

function addPicker(chart) {
  const total = "All plants";
  const choices = Object.keys(chart.series);
  chart.group = chart.picker === "Reservoir" ? "Plant" : chart.picker;
  if (chart.group === "Plant") {
    choices.sort((a, b) => (b === total) - (a === total) || a.localeCompare(b));
  }
  chart.select = document.createElement("select");
  chart.select.append(...choices.map((choice) => new Option(choice, choice)));
  chart.select.value = chart.first || choices[0];
  chart.select.addEventListener("change", () => choose(chart.group, chart.select.value));
  const label = document.createElement("label");
  label.append(chart.picker, chart.select);
  chart.element.previousElementSibling.append(label);
}

for (const button of document.querySelectorAll(".table button")) {
  const closed = button.textContent;
  button.addEventListener("click", () => {
    button.textContent = button.parentElement.classList.toggle("open") ? "Show fewer" : closed;
  });
}

// A chart that was drawn while it was closed may not know its width.
for (const details of document.querySelectorAll("details")) {
  details.addEventListener("toggle", () => {
    if (details.open) details.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.Plots.resize(plot));
  });
}

// One at a time and from the top down, so that the page can be read while the rest are drawn.
async function drawAll() {
  charts.forEach((chart, index) => {
    chart.element = document.getElementById(`chart-${index}`);
    if (chart.picker) addPicker(chart);
  });
  for (const chart of [...charts].sort((a, b) => a.element.offsetTop - b.element.offsetTop)) {
    await new Promise((resume) => setTimeout(resume));
    await draw(chart, chart.select?.value ?? "");
  }
  document.body.classList.add("drawn");
}

window.addEventListener("load", drawAll);

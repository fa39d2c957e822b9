// Draws the charts that `tailrace.output.chart` describes.

let loading;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), {
      src: "static/plotly.min.js",
      onload: () => resolve(window.Plotly),
      onerror: (error) => {
        loading = undefined;
        reject(error);
      },
    });
    document.head.append(script);
  });
  return loading;
}

// Plotly reads tags, entities and $mathematics$ in any text.
const plain = (text) => text.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const fitted = (text, most) => plain(text.length > most ? `${text.slice(0, most - 1)}…` : text);
const folded = (text, width = 28, lines = 3) =>
  (text.match(new RegExp(`.{1,${width}}(?= |$)|.{${width}}`, "gu")) ?? []).slice(0, lines).map(plain).join("<br>");
const PATTERNS = ["solid", "10px,6px", "2px,4px", "10px,4px,2px,4px"];

function trace({ style, x, y, colour, name, pattern, labels }) {
  const styles = {
    line: { line: { color: colour, width: 2, dash: PATTERNS[pattern] } },
    labels: { mode: "text", text: labels.map(plain), hoverinfo: "skip" },
    faint: { line: { color: colour, width: 0.9 }, opacity: 0.65, hoverinfo: "skip" },
    dashed: { line: { color: colour, width: 1.5, dash: "dash" } },
    points: { mode: "markers", marker: { color: colour, size: 8 } },
    outline: { line: { color: colour, width: 1 }, hoverinfo: "skip" },
    dots: { mode: "markers", marker: { color: colour, size: 2 }, hoverinfo: "skip" },
    band: { mode: "none", fill: "toself", fillcolor: `${colour}33`, hoverinfo: "skip" },
  };
  const label = { name: folded(name ?? "", innerWidth < 600 ? 34 : 70, 5), showlegend: Boolean(name) };
  return { x, y, mode: "lines", hoverinfo: "x+y", ...label, ...styles[style] };
}

function heatmap({ label, values, low, high, extent }) {
  const colorbar = { title: { text: fitted(label, 30), side: "right" }, thickness: 12 };
  const colorscale = low < 0 && high > 0 ? [[0, "#053061"], [0.5, "#fff"], [1, "#a50f15"]] : "Viridis";
  const [x0, x1, y0, y1] = extent ?? [];
  const frame = extent && { x0, dx: (x1 - x0) / (values[0].length - 1), y0, dy: (y1 - y0) / (values.length - 1) };
  return { type: "heatmap", ...frame, z: values, zmin: low, zmax: high, zsmooth: "best", colorscale, colorbar };
}

function axis({ label, log, ticks }, shape) {
  return {
    title: { text: shape(label), standoff: 8 },
    type: log ? "log" : "linear",
    exponentformat: "e",
    tickangle: 0,
    nticks: log ? 4 : 0, // with more, the labels of a few decades collide on a phone
    hoverformat: ".4~g",
    showticklabels: ticks,
    ticks: "",
    showgrid: ticks,
    zeroline: false,
    automargin: true,
  };
}

async function draw(figure) {
  const chart = JSON.parse(figure.querySelector("script.chart").textContent);
  const layout = {
    xaxis: axis(chart.x, (text) => folded(text, innerWidth < 600 ? 36 : 60, 2)),
    yaxis: { ...axis(chart.y, folded), ...(chart.image && !chart.image.extent && { scaleanchor: "x" }) },
    margin: { t: 10, r: 10, b: 10, l: 10 },
    font: { family: "system-ui, sans-serif", color: "#1c2530" },
    showlegend: chart.series.filter((series) => series.name).length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // so that a finger scrolls
  };
  if (chart.image?.to_scale) {
    const [left, right, bottom, top] = chart.image.extent;
    const halfX = (right - left) / (chart.image.values[0].length - 1) / 2; // the extent is of centres
    const halfY = (top - bottom) / (chart.image.values.length - 1) / 2;
    const frame = { showgrid: false, constrain: "domain" };
    Object.assign(layout.xaxis, { ...frame, range: [left - halfX, right + halfX] });
    Object.assign(layout.yaxis, { ...frame, range: [bottom - halfY, top + halfY], scaleanchor: "x" });
    layout.plot_bgcolor = "#c8ccd2"; // where the field has no value
  }
  const traces = [...(chart.image ? [heatmap(chart.image)] : []), ...chart.series.map(trace)];
  const options = { responsive: true, displayModeBar: false, typesetMath: false };
  await (await plotly()).react(figure.querySelector(".plot"), traces, layout, options);
}

export function drawCharts(within) {
  return Promise.all([...within.querySelectorAll("figure:has(script.chart)")].map(draw));
}

export function eraseCharts(within) {
  within.querySelectorAll(".js-plotly-plot").forEach((plot) => window.Plotly.purge(plot));
}

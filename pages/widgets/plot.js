// One Plotly chart, in the page's theme. plot.py fills in the name of Plotly's script.

const TICK_SIZE = 12, TITLE_SIZE = 13, LINE = 16, STANDOFF = 10;
const CLEAR = "rgba(0, 0, 0, 0)", GRID = "rgba(132, 144, 163, 0.22)";
// Only what works without a network, and no more than an analyst needs.
const config = layout => ({
  displaylogo: false,
  modeBarButtons: [layout.xaxis?.fixedrange ? ["toImage"] : ["toImage", "zoom2d", "resetScale2d"]],
  toImageButtonOptions: {scale: 2},
});

const load = script => import(new URL(`static/js/${script}`, document.baseURI));
const ruler = document.createElement("canvas").getContext("2d");

function theme(plot) {
  const look = getComputedStyle(plot), colour = name => look.getPropertyValue(`--st-${name}-color`);
  const [text, quiet, paper] = ["text", "gray-text", "background"].map(colour);
  const title = {font: {size: TITLE_SIZE}, standoff: STANDOFF};
  const axis = {gridcolor: GRID, zerolinecolor: GRID, ticklabelstandoff: 4, title};
  axis.ticklabeloverflow = "allow"; // or Plotly hides a label that reaches past the edge
  const colorbar = {outlinewidth: 0, title: {font: {size: TICK_SIZE}}};
  return {
    data: {heatmap: [{colorbar}]},
    layout: {
      font: {family: look.fontFamily, color: quiet, size: TICK_SIZE},
      paper_bgcolor: paper,
      plot_bgcolor: paper,
      legend: {bgcolor: CLEAR, font: {color: text}},
      hoverlabel: {bgcolor: paper, bordercolor: colour("border"), font: {color: text}},
      modebar: {bgcolor: CLEAR, color: quiet, activecolor: text},
      coloraxis: {colorbar},
      xaxis: {...axis, showgrid: false},
      yaxis: axis,
    },
  };
}

const lines = label => String(label).split("<br>");
const width = line => ruler.measureText(line.replace(/<[^>]*>/g, "").replace(/&\w+;/g, "&")).width;
const widest = labels => Math.max(0, ...labels.flatMap(lines).map(width));

// Plotly draws a chart again each time that a label or a legend outgrows its margin, so these
// leave room beforehand. Where they fall short, Plotly still widens them.
function margins({data, layout}, chartWidth) {
  const {xaxis = {}, yaxis = {}, legend = {}} = layout;
  const titleRoom = axis => (axis.title?.text ? LINE + STANDOFF + 4 : 0);
  const labels = yaxis.ticktext ?? (yaxis.type === "category" ? data[0].y : ["0.0000"]);
  const hasScale = layout.coloraxis || data.some(trace => trace.z && trace.showscale !== false);
  const tickLines = Math.max(1, ...(xaxis.ticktext ?? []).map(label => lines(label).length));
  const left = 1.04 * widest(labels) + titleRoom(yaxis) + 14;
  const room = {l: left, r: hasScale ? 100 : 16, t: 8, b: 8};
  room[xaxis.side === "top" ? "t" : "b"] += LINE * tickLines + titleRoom(xaxis) + 4;
  const names = data.filter(trace => trace.showlegend !== false).map(trace => trace.name ?? "");
  if (names.some(Boolean) && (layout.showlegend ?? data.length > 1)) {
    const entries = names.map(name => widest([name]) + 45), across = chartWidth - room.l - room.r;
    const inRow = entries.reduce((sum, entry) => sum + entry) < across
      ? names.length : Math.max(1, Math.floor(across / Math.max(...entries)));
    if (legend.orientation === "v") room.r = Math.max(...entries) + 30;
    else room.t = 19 * Math.ceil(names.length / inRow) + 21 + 0.02 * layout.height;
  }
  return Object.fromEntries(Object.entries(room).map(([side, size]) => [side, Math.ceil(size)]));
}

function draw(plot) {
  const chartWidth = plot.clientWidth;
  if (!window.Plotly || !chartWidth) return;
  const template = theme(plot), state = JSON.stringify([chartWidth, template]) + plot.figure;
  if (state === plot.drawn) return;
  plot.drawn = state;
  const figure = JSON.parse(plot.figure);
  ruler.font = `${TICK_SIZE}px ${template.layout.font.family}`;
  const margin = margins(figure, chartWidth);
  // Zoom and hidden lines outlast a change of width or theme, but not one of the figure.
  const layout = {...figure.layout, width: chartWidth, margin, template, uirevision: plot.figure};
  Plotly.react(plot, figure.data, layout, config(layout));
}

// The browser compiles Plotly's code on first use, so a chart is drawn that nobody sees.
async function loadAhead(scripts) {
  await Promise.all(scripts.map(load));
  if (window.plotlyIsWarm) return;
  window.plotlyIsWarm = true;
  const unseen = document.createElement("div"), layout = {xaxis: {title: {text: "x"}}};
  const points = {x: [1, 2], y: [1, 2], error_x: {array: [1, 1]}};
  await Plotly.react(unseen, [points, {...points, type: "bar"}], layout, config(layout));
  Plotly.purge(unseen);
}

export default ({data, parentElement}) => {
  if (data.ahead) {
    const whenIdle = window.requestIdleCallback ?? setTimeout;
    setTimeout(() => whenIdle(() => loadAhead(data.ahead)), 300);
    return;
  }
  let plot = parentElement.querySelector("[role=figure]");
  if (!plot) {
    plot = parentElement.appendChild(document.createElement("div"));
    plot.setAttribute("role", "figure");
    plot.watcher = new ResizeObserver(() => draw(plot));
    plot.watcher.observe(plot);
    load("PLOTLY_SCRIPT").then(() => draw(plot));
  }
  plot.setAttribute("aria-label", data.title);
  plot.figure = data.figure;
  draw(plot);
  return () => {
    plot.watcher.disconnect();
    window.Plotly?.purge(plot);
  };
};

// A report: the diagram, and the spectrum and state of the point that was clicked.

function reportView() {
  const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2"];
  const stability = (count) => (count < 0 ? "stability not computed" : `${count} unstable`);
  let data, chosen = [0, 0], isWired = false;

  // A branch's lines in the diagram that is on show; curves have one of their own.
  function linesOf(branch) {
    const index = element("quantity").selectedIndex;
    if (index === data.labels.length) return branch.second ? [branch.second] : [];
    return branch.second ? [] : branch.extremes[index];
  }

  function branchTraces(branch, number) {
    const color = COLOURS[number % COLOURS.length], legendgroup = String(number);
    return linesOf(branch).flatMap((line, end) => {
      const stretch = ([x, y], dash, width) => ({ x, y, mode: "lines", line: { color, dash, width }, hoverinfo: "skip", showlegend: false, legendgroup });
      const special = end ? [] : branch.special;
      return [
        stretch(line.stable, "solid", 3),
        stretch(line.unstable, "dash", 1.5),
        {
          x: branch.parameter, y: line.points, mode: "markers", marker: { color, size: 6 },
          name: plain(branch.title), showlegend: !end, legendgroup, hoverinfo: "x+y+text",
          hovertext: branch.unstable.map(stability),
          customdata: branch.parameter.map((_, point) => [number, point]),
        },
        {
          x: special.map((s) => s.parameter), y: end ? [] : line.special, mode: "markers+text",
          marker: { color: "black", size: 8, symbol: "diamond" }, showlegend: false, legendgroup,
          text: special.map((s, k) => (k < 4 ? plain(s.title) : "")), textfont: { size: 11 },
          textposition: special.map((_, k) => (k % 2 ? "bottom center" : "top center")),
          hoverinfo: "text",
          hovertext: special.map((s) => plain(`${s.title} at ${digits(s.parameter, 9)}` + (s.frequency ? `, ${s.frequency}` : ""))),
          customdata: special.map((s) => [number, s.after]),
        },
      ];
    });
  }

  async function drawDiagram() {
    const [number, point] = chosen, branch = data.branches[number], lines = linesOf(branch);
    const ring = {
      x: lines.map(() => branch.parameter[point]), y: lines.map((line) => line.points[point]),
      mode: "markers", marker: { symbol: "circle-open", size: 16, color: "black" }, hoverinfo: "skip", showlegend: false,
    };
    const label = data.labels[element("quantity").selectedIndex] ?? data.second;
    const layout = { margin: MARGIN, xaxis: axis(data.parameterLabel), yaxis: axis(label), hovermode: "closest", showlegend: true, uirevision: label };
    await Plotly.react("diagram", [...data.branches.flatMap(branchTraces), ring], layout, CONFIG);
  }

  function drawSpectrum(branch, point) {
    const [real, imaginary] = branch.leading[point], isOrbit = branch.period !== null;
    const isUnstable = (x, k) => (isOrbit ? Math.hypot(x, imaginary[k]) > 1 : x > 0);
    const trace = {
      x: real, y: imaginary.map((y) => (isOrbit ? y : y / (2 * Math.PI))), mode: "markers", hoverinfo: "x+y",
      marker: { size: 8, color: real.map((x, k) => (isUnstable(x, k) ? "#d62728" : "#1f77b4")) },
    };
    const layout = isOrbit
      ? { xaxis: axis("multiplier, real part"), yaxis: axis("imaginary part", { scaleanchor: "x" }), shapes: [{ type: "circle", x0: -1, y0: -1, x1: 1, y1: 1, line: { width: 1 } }] }
      : { xaxis: axis(data.timeLabels["growth rate"], { rangemode: "tozero" }), yaxis: axis(data.timeLabels.frequency) };
    return Plotly.react("spectrum", [trace], { margin: MARGIN, ...layout }, CONFIG);
  }

  function drawValues(branch, point) {
    const table = document.createElement("table");
    const rows = data.labels.map((label, k) => [label, ...[1, 0].map((end) => digits(branch.extremes[k][end].points[point]))]);
    for (const cells of [["state", "least", "greatest"], ...rows]) {
      const row = table.insertRow();
      for (const text of cells) row.appendChild(document.createElement(row.rowIndex ? "td" : "th")).textContent = text;
    }
    element("values").replaceChildren(table);
  }

  // A report holds whole states only at the ends and the special points.
  async function drawState(branch, point) {
    element("state").hidden = !branch.states.length;
    if (!branch.states.length) return;
    const state = branch.states.reduce((a, b) => (Math.abs(b.point - point) < Math.abs(a.point - point) ? b : a));
    const title = `${state.point === point ? "State" : "Nearest stored state"}, at ${data.parameter} = ${digits(state.parameter)}`;
    if (data.pieces) {
      const colours = { cmin: state.values.low, cmax: state.values.high, colorscale: "Viridis" };
      return drawMesh("state", data, unpack(state.values), data.stateLabel, colours, title);
    }
    const trace = { type: "heatmap", x: data.x, y: data.y, z: plane(data, unpack(state.values)), colorscale: "Viridis", colorbar: axis(data.stateLabel, { thickness: 14 }) };
    const layout = {
      margin: MARGIN, title: { text: plain(title), font: { size: 14 } },
      xaxis: axis(data.xLabel, { constrain: "domain" }), yaxis: axis(data.yLabel, { scaleanchor: "x", constrain: "domain" }),
    };
    await Plotly.react("state", [trace], layout, CONFIG);
  }

  async function draw() {
    const [number, point] = chosen, branch = data.branches[number];
    const parts = [`${data.parameter} = ${digits(branch.parameter[point], 9)}`, stability(branch.unstable[point])];
    if (branch.second) parts.splice(1, 0, `${data.second} = ${digits(branch.second.points[point], 9)}`);
    if (branch.period) parts.push(`period ${digits(branch.period[point])} ${data.timeUnit}`.trim());
    element("chosen").textContent = `Branch ${branch.title}; point ${point}: ${parts.join(", ")}`;
    drawValues(branch, point);
    await drawState(branch, point);
    await drawSpectrum(branch, point);
    await drawDiagram();
  }

  element("quantity").onchange = drawDiagram;
  return async (newData) => {
    data = newData;
    if (!(chosen[1] < data.branches[chosen[0]]?.parameter.length)) chosen = [0, 0];
    offer(element("quantity"), [...data.labels, ...(data.second ? [`curves in ${data.second}`] : [])]);
    await draw();
    if (isWired) return;
    isWired = true;
    element("diagram").on("plotly_click", ({ points }) => {
      chosen = points[0].customdata;
      draw();
    });
  };
}

// A recording: a surface that plays, above traces at a few nodes.

function recordingView() {
  const FIRST_VIEW = { eye: { x: -1.2, y: -1.6, z: 0.8 }, center: { x: 0, y: 0, z: -0.3 } };
  const slider = element("frame");
  let data, field, values, isPlaying = false, turn = 0;

  function limits() {
    const [low, high] = ["low", "high"].map((end) => {
      const given = element(end).valueAsNumber;
      return Number.isFinite(given) ? given : field.frames[end];
    });
    return low < high ? [low, high] : [field.frames.low, field.frames.high];
  }

  function drawSheet(index, low, high) {
    const z = plane(data, values, index).map((row) => row.map((v) => Math.min(Math.max(v, low), high)));
    const trace = { x: data.x, y: data.y, z, colorscale: element("colours").value };
    trace.colorbar = axis(field.label, { thickness: 14 });
    const layout = { uirevision: "kept", margin: { l: 0, r: 0, t: 0, b: 0 } };
    if (data.x.length > 1 && data.y.length > 1) {
      Object.assign(trace, { type: "surface", cmin: low, cmax: high });
      const shape = (data.y.at(-1) - data.y[0]) / (data.x.at(-1) - data.x[0]);
      layout.scene = {
        xaxis: axis(data.xLabel),
        yaxis: axis(data.yLabel),
        zaxis: axis(field.label, { range: [low, high] }),
        aspectmode: "manual",
        aspectratio: { x: 1.3, y: 1.3 * Math.min(Math.max(shape, 0.25), 2), z: 0.6 },
        camera: cameraOf("surface") ?? FIRST_VIEW,
      };
    } else {
      Object.assign(trace, { type: "heatmap", zmin: low, zmax: high });
      Object.assign(layout, { margin: MARGIN, xaxis: axis(data.xLabel), yaxis: axis(data.yLabel) });
    }
    return Plotly.react("surface", [trace], layout, CONFIG);
  }

  async function drawFrame() {
    if (!field.frames) return;
    const index = slider.valueAsNumber, [low, high] = limits();
    const time = data.time[index];
    element("clock").textContent = `t = ${digits(time)} ${data.timeUnit}`.trim();
    if (data.pieces) {
      const size = values.length / data.time.length;
      const colours = { cmin: low, cmax: high, colorscale: element("colours").value };
      await drawMesh("surface", data, values.subarray(index * size, (index + 1) * size), field.label, colours);
    } else await drawSheet(index, low, high);
    const cursor = { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { width: 1 } };
    await Plotly.relayout("traces", { shapes: [cursor] });
  }

  async function drawField() {
    field = data.fields[element("field").selectedIndex];
    values = field.frames && unpack(field.frames);
    for (const part of document.querySelectorAll(".sheet")) part.hidden = !field.frames;
    const lines = field.traces.map(({ name, values }) => ({ name, x: data.traceTime, y: unpack(values), line: { width: 1 } }));
    const layout = { margin: MARGIN, xaxis: axis(data.timeLabels.time), yaxis: axis(field.label), uirevision: field.label };
    await Plotly.react("traces", lines, layout, CONFIG);
    await drawFrame();
  }

  async function play(shouldPlay) {
    const mine = ++turn;
    isPlaying = shouldPlay;
    element("play").textContent = isPlaying ? "Pause" : "Play";
    while (isPlaying && mine === turn) {
      slider.value = (slider.valueAsNumber + 1) % data.time.length;
      await drawFrame();
      await new Promise((resolve) => setTimeout(resolve, 30));
    }
  }

  element("play").onclick = () => play(!isPlaying);
  slider.oninput = () => play(false).then(drawFrame);
  for (const id of ["low", "high", "colours"]) element(id).onchange = drawFrame;
  element("field").onchange = () => {
    element("low").value = element("high").value = "";
    drawField();
  };
  element("save").onclick = () =>
    Plotly.downloadImage(field.frames ? "surface" : "traces", { format: "png", filename: "frame", width: 1200, height: 800 });

  // A live page stays on the newest frame, unless the user has gone back.
  return (newData, isLive) => {
    const follows = isLive && (!data || slider.value === slider.max);
    const time = data ? data.time[slider.valueAsNumber] : -Infinity;
    data = newData;
    element("limited").textContent = data.pieces ? "Colour" : "Height";
    slider.max = data.time.length - 1;
    slider.value = follows ? slider.max : Math.max(data.time.findIndex((t) => t >= time), 0);
    offer(element("field"), data.fields.map(({ label }) => label));
    return drawField();
  };
}

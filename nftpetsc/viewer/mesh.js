// Values as colours on a triangulated surface. A click in the legend hides a hemisphere.

const MATT = { ambient: 0.4, diffuse: 0.6, specular: 0.05, fresnel: 0, vertexnormalsepsilon: 0, facenormalsepsilon: 0 };
const AT_THE_EYE = { x: 0, y: 0, z: 0 };
const wholeNumbers = (bytes) => new Uint32Array(decoded(bytes));

function shapesOf({ name, nodes, points, shown, masked }) {
  const [x, y, z] = points.map(unpack), vertices = wholeNumbers(nodes);
  const shape = (corners, count) => {
    const [i, j, k] = corners.map(wholeNumbers);
    const places = { x: x.subarray(0, count), y: y.subarray(0, count), z: z.subarray(0, count) };
    return { type: "mesh3d", ...places, i, j, k, name, legendgroup: name, lighting: MATT, lightposition: AT_THE_EYE };
  };
  return [
    { ...shape(shown, vertices.length), customdata: vertices, hovertemplate: "vertex %{customdata}: %{intensity:.7g}<extra></extra>" },
    { ...shape(masked, x.length), color: "#c7c7c7", hoverinfo: "skip" },
  ];
}

function drawMesh(id, data, values, label, colours, title = "") {
  data.shapes ??= data.pieces.map(shapesOf);
  let end = 0;
  const traces = data.shapes.flatMap(([shown, masked]) => {
    const intensity = values.subarray(end, (end += shown.x.length));
    const coloured = { ...shown, intensity, coloraxis: "coloraxis", showlegend: data.pieces.length > 1 };
    return masked.i.length ? [coloured, { ...masked }] : [coloured];
  });
  const sides = [0, 1, 2].map((k) => {
    const ends = data.pieces.flatMap(({ points }) => [points[k].low, points[k].high]);
    return [Math.min(...ends), Math.max(...ends)];
  });
  const longest = Math.max(...sides.map(([low, high]) => high - low));
  const [xaxis, yaxis, zaxis] = sides.map(([low, high]) => {
    const middle = (low + high) / 2;
    return { visible: false, showspikes: false, range: [middle - 0.6 * longest, middle + 0.6 * longest] };
  });
  const place = ([x, y, z], factor = 1) => ({ x: factor * x, y: factor * y, z: factor * z });
  const camera = cameraOf(id) ?? { eye: place(data.eye, 1.1), up: place(data.up) };
  const layout = {
    uirevision: "kept",
    margin: { l: 0, r: 0, t: title ? MARGIN.t : 0, b: 0 },
    title: { text: plain(title), font: { size: 14 } },
    legend: { x: 0, y: 1 },
    coloraxis: { ...colours, colorbar: axis(label, { thickness: 14, len: 0.85 }) },
    scene: { xaxis, yaxis, zaxis, aspectmode: "cube", dragmode: "orbit", camera },
  };
  return Plotly.react(id, traces, layout, CONFIG);
}

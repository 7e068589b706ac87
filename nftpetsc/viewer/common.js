// What the pages of recordings and of reports share.

const element = (id) => document.getElementById(id);
const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false };
const MARGIN = { l: 75, r: 20, t: 30, b: 45 };

// Plotly reads tags, and %{...} in templates, so users' text goes through this.
const plain = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
const axis = (text, more = {}) => ({ title: { text: plain(text) }, exponentformat: "e", ...more });
const digits = (value, count = 7) => (value === null ? "" : String(Number(value.toPrecision(count))));

function decoded(bytes) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let k = 0; k < raw.length; k++) raw[k] = text.charCodeAt(k);
  return raw.buffer;
}

function unpack({ low, high, bytes }) {
  return Float64Array.from(new Float32Array(decoded(bytes)), (value) => low + value * (high - low));
}

// Plotly forgets a view that is still being dragged.
const cameraOf = (id) => element(id)._fullLayout?.scene?._scene?.getCamera();

function plane(data, values, index = 0) {
  const width = data.x.length;
  const first = index * width * data.y.length;
  return data.y.map((_, row) => Array.from(values.subarray(first + row * width, first + (row + 1) * width)));
}

function offer(select, labels) {
  const chosen = Math.min(Math.max(select.selectedIndex, 0), labels.length - 1);
  select.replaceChildren(...labels.map((label) => new Option(label)));
  select.selectedIndex = chosen;
}

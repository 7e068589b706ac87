// Shows the page's own data, or else keeps asking its server for newer ones.

const views = { recording: recordingView(), report: reportView() };

async function show(data, isLive) {
  document.title = element("title").textContent = data.title;
  if (data.waiting) {
    element("note").textContent = `Waiting: ${data.waiting}`;
    return;
  }
  const state = isLive ? `Live: the run is ${data.status}. ` : data.status === "complete" ? "" : "This result is incomplete. ";
  element("note").textContent = state + data.note;
  for (const kind in views) element(kind).hidden = kind !== data.kind;
  await views[data.kind](data, isLive);
  document.body.dataset.shown = data.status;
}

async function follow(version = "") {
  try {
    const answer = await fetch(`data?${version}`);
    if (answer.status === 200) {
      const data = await answer.json();
      version = data.version;
      await show(data, true);
    }
  } catch {
    element("note").textContent = "The server does not answer, so this page is no longer live.";
    version = "";
  }
  setTimeout(follow, 1000, version);
}

const own = JSON.parse(element("data").textContent);
if (own) show(own, false);
else follow();

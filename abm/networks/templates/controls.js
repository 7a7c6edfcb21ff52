// The slider, the buttons and the pointer. Each changes the state below and asks for a frame.
const byId = (id) => document.getElementById(id);
const [network, curve, slider, details] = ["network", "curve", "time", "details"].map(byId);
let now = data.opening;
let bounds = discBounds;
let view = fitted(network, bounds);
let viewMoved = false;
let moment = null;
let playing = false;
let lastFrame = null;
let frameAsked = false;
let pointer = null;
let drag = null;
let followed = null;

function redraw() {
  if (!frameAsked) requestAnimationFrame(frame);
  frameAsked = true;
}

function goTo(ticks) {
  now = Math.min(data.ticks, Math.max(0, ticks));
  moment = null;
  redraw();
}

function setPlaying(on) {
  [playing, lastFrame] = [on, null];
  byId("play").textContent = on ? "Pause" : "Play";
  goTo(on && now === data.ticks ? 0 : now);
}

function pointedAt() {
  let [best, least] = [null, Math.max(0.5, 8 / view.scale)];
  for (const person of pointer ? moment.people : []) {
    const distance = Math.hypot(person.x - (pointer.x - view.x) / view.scale, person.y - (pointer.y - view.y) / view.scale);
    if (distance < least) [best, least] = [person, distance];
  }
  return best;
}

function showDetails(person) {
  details.hidden = !person;
  if (!person) return;
  details.textContent = describe(person);
  const within = (at, size, room) => `${Math.max(0, at + 16 + size > room ? at - 16 - size : at + 16)}px`;
  details.style.left = details.style.top = "0";
  details.style.left = within(view.x + view.scale * person.x, details.offsetWidth, network.clientWidth);
  details.style.top = within(view.y + view.scale * person.y, details.offsetHeight, network.clientHeight);
}

function arrange() {
  if (byId("by-component").checked) {
    moment.components = placeByComponent(moment.people);
  } else {
    // While it plays, people shift a little at a time. At rest, a moment always gets the same seating.
    if (!playing) seating = sunflowers();
    const attempts = playing ? 30000 : Math.min(1e6, 1000 * moment.people.length);
    if (byId("untangle").checked) untangle(moment.people, attempts, playing ? now : 1);
    place(moment.people);
  }
  bounds = moment.components?.bounds ?? discBounds;
  if (!viewMoved) view = fitted(network, bounds);
  byId("untangle").disabled = Boolean(moment.components);
  byId("cut")?.toggleAttribute("hidden", !moment.components);
}

function frame(milliseconds) {
  frameAsked = false;
  if (playing) {
    // At 1×, a partnership stays for about a second, and a short window takes twenty.
    const pace = Math.min(data.trail * ticksPerUnit, data.ticks / 20) * byId("speed").value;
    goTo(now + (pace * Math.min(milliseconds - (lastFrame ?? milliseconds), 250)) / 1000);
    lastFrame = milliseconds;
    if (now === data.ticks) setPlaying(false);
  }
  if (!moment) {
    moment = momentAt(now, (byId("trail")?.value ?? 0) * ticksPerUnit);
    arrange();
  }
  const chosen = pointedAt() ?? moment.people.find((person) => person.number === followed);
  drawNetwork(network, view, moment, chosen);
  drawCurve(curve, now);
  showDetails(chosen);

  const index = Math.round((now / data.ticks) * (data.people.length - 1));
  slider.value = (slider.max * now) / data.ticks;
  slider.ariaValueText = byId("clock").textContent = data.dates ? timeText(now) : `${data.unit} ${timeText(now)}`;
  byId("summary").textContent =
    `${(100 * data.prevalence[index]).toFixed(1)}% of ${data.people[index].toLocaleString("en")} people are infected. ` +
    `Partnerships drawn: ${moment.lines.length.toLocaleString("en")}.`;
  const [notified, infected] = [data.notified.all[index], data.notified.infected[index]];
  if (notified) {
    byId("summary").textContent +=
      ` Partners notified so far: ${notified.toLocaleString("en")}, of whom ${((100 * infected) / notified).toFixed(0)}% were infected.`;
  }
}

function zoom(factor, x = network.clientWidth / 2, y = network.clientHeight / 2) {
  const scale = Math.min(200, Math.max(fitted(network, bounds).scale / 2, view.scale * factor));
  viewMoved = true;
  view = { scale, x: x - ((x - view.x) * scale) / view.scale, y: y - ((y - view.y) * scale) / view.scale };
  redraw();
}

function fit() {
  view = fitted(network, bounds);
  viewMoved = false;
  redraw();
}

function seek(event) {
  const width = curve.clientWidth - MARGIN.left - MARGIN.right;
  if (event.buttons) goTo((data.ticks * (event.offsetX - MARGIN.left)) / width);
}

slider.oninput = () => goTo((slider.value / slider.max) * data.ticks);
byId("play").onclick = () => setPlaying(!playing);
byId("trail")?.addEventListener("change", () => goTo(now));
byId("untangle").onchange = () => {
  seating = sunflowers();
  goTo(now);
};
byId("views").onchange = () => {
  viewMoved = false;
  goTo(now);
};
byId("zoom-in").onclick = () => zoom(1.5);
byId("zoom-out").onclick = () => zoom(1 / 1.5);
byId("fit").onclick = fit;
curve.onpointerdown = curve.onpointermove = seek;
network.onwheel = (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
};
network.onpointerdown = (event) => {
  network.setPointerCapture(event.pointerId);
  pointer = { x: event.offsetX, y: event.offsetY };
  drag = { distance: 0 };
};
network.onpointermove = (event) => {
  if (drag) {
    const [dx, dy] = [event.offsetX - pointer.x, event.offsetY - pointer.y];
    view = { scale: view.scale, x: view.x + dx, y: view.y + dy };
    drag.distance += Math.hypot(dx, dy);
    viewMoved ||= drag.distance >= 4;
  }
  pointer = { x: event.offsetX, y: event.offsetY };
  redraw();
};
network.onpointerup = () => {
  if (drag?.distance < 4 && moment) followed = pointedAt()?.number ?? null;
  drag = null;
  redraw();
};
network.onpointerleave = network.onpointercancel = () => {
  pointer = drag = null;
  redraw();
};
new ResizeObserver(fit).observe(network);

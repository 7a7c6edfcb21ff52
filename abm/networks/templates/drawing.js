// The two canvases.
const INK = "#2b3440";
const GREY = "#5b6675";
const FONT = "13px system-ui, sans-serif";

// A cleared context that draws in CSS pixels, and its size.
function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const density = window.devicePixelRatio;
  [canvas.width, canvas.height] = [Math.round(width * density), Math.round(height * density)];
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.font = FONT;
  return { pen, width, height };
}

function circle(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

// The view in which these bounds fit: pixels = offset + scale × point.
function fitted(canvas, { left, right, top, bottom }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const scale = Math.max(0.01, Math.min((width - 50) / (right - left), (height - 70) / (bottom - top), 70));
  return { scale, x: (width - scale * (left + right)) / 2, y: (height - scale * (top + bottom)) / 2 };
}

// Lines between two discs draw together, so that they read as one stream.
function strokeLine(pen, { from, to }, straight) {
  pen.beginPath();
  pen.moveTo(from.x, from.y);
  if (straight || from.group === to.group) {
    pen.lineTo(to.x, to.y);
  } else {
    const pull = (near, far, axis) =>
      (0.3 * (2 * near[axis] + far[axis]) + 0.7 * (2 * groups[near.group][axis] + groups[far.group][axis])) / 3;
    pen.bezierCurveTo(pull(from, to, "x"), pull(from, to, "y"), pull(to, from, "x"), pull(to, from, "y"), to.x, to.y);
  }
  pen.stroke();
}

function drawDiscs(pen) {
  for (const group of groups) {
    circle(pen, group.x, group.y, group.radius);
    [pen.fillStyle, pen.strokeStyle] = [group.colour + "2e", group.colour];
    pen.fill();
    pen.stroke();
  }
}

// Away from the discs, a halo tells a person's group.
function drawHalos(pen, people) {
  for (const person of groups.length > 1 ? people : []) {
    circle(pen, person.x, person.y, 0.48);
    pen.fillStyle = groups[person.group].colour + "80";
    pen.fill();
  }
}

function discLabels(view) {
  const hasRoom = (group, index) =>
    groups.length <= 16 || group.radius * view.scale >= 25 || index % Math.ceil(groups.length / 16) === 0;
  return groups.filter(hasRoom).map(({ name, x, y, radius, above }) => ({ name, x, y: y + (above ? -radius : radius), above }));
}

// The view is by component if `components` is given, and otherwise by group.
function drawNetwork(canvas, view, { people, lines, notices, components }, chosen) {
  const { pen } = cleared(canvas);
  const pixel = 1 / view.scale;
  const weight = pixel * Math.min(2, Math.max(0.8, view.scale / 14));
  pen.save();
  pen.translate(view.x, view.y);
  pen.scale(view.scale, view.scale);
  pen.lineWidth = pixel;
  if (components) drawHalos(pen, people);
  else drawDiscs(pen);

  const isLong = ({ from, to }) => Math.hypot(from.x - to.x, from.y - to.y) > 3;
  const faint = Math.min(0.8, Math.max(0.1, 5 / Math.sqrt(lines.filter(isLong).length + 1)));
  const drawLine = (line, alpha, width) => {
    pen.strokeStyle = line.passed ? strains[line.strain].colour : layers[line.layer].colour;
    pen.globalAlpha = line.passed ? alpha ** 0.5 : alpha;
    pen.lineWidth = width * (line.passed ? 1.5 : 1);
    strokeLine(pen, line, components);
  };
  const lineWidth = components ? 1.4 * weight : weight;
  for (const passed of [false, true]) {
    for (const line of lines) if (line.passed === passed) drawLine(line, isLong(line) ? faint : 0.85, lineWidth);
  }
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [1, data.notified.colour, 2.2 * weight];
  pen.setLineDash([4 * pixel, 3 * pixel]);
  for (const notice of notices) strokeLine(pen, notice, components);
  pen.setLineDash([]);
  const drawPerson = (person, radius) => {
    circle(pen, person.x, person.y, person.seat < 0 ? 0.55 * radius : radius);
    pen.fillStyle = states[person.state].colour;
    pen.fill();
    pen.stroke();
  };
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [1, GREY, 0.6 * weight];
  for (const person of people) drawPerson(person, 0.31);

  if (chosen) {
    pen.fillStyle = "#ffffff8c";
    pen.fillRect(-view.x * pixel, -view.y * pixel, canvas.clientWidth * pixel, canvas.clientHeight * pixel);
    for (const line of chosen.lines) drawLine(line, 1, 2 * pixel);
    [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [1, INK, 1.5 * pixel];
    for (const line of chosen.lines) drawPerson(partnerOn(line, chosen), Math.max(0.35, 5 * pixel));
    drawPerson(chosen, Math.max(0.45, 7 * pixel));
  }
  pen.restore();

  Object.assign(pen, { textAlign: "center", fillStyle: INK, strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
  for (const { name, x, y, above } of components?.labels ?? discLabels(view)) {
    const at = [view.x + view.scale * x, view.y + view.scale * y + (above ? -8 : 18)];
    pen.strokeText(name, ...at);
    pen.fillText(name, ...at);
  }
}

const MARGIN = { left: 44, right: 8, top: 10, bottom: 36 };
const highest = Math.max(0.01, ...data.prevalence, ...data.curves.flatMap((curve) => curve.values));

// The curves are strong up to the present, and pale beyond.
function drawCurve(canvas, now) {
  const { pen, width, height } = cleared(canvas);
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  const step = power * [1, 2, 5, 10].find((lead) => lead * power >= highest / 5);
  const steps = Math.ceil(highest / step - 1e-9);
  const x = (share) => MARGIN.left + share * (width - MARGIN.left - MARGIN.right);
  const y = (value) => height - MARGIN.bottom - (value / step / steps) * (height - MARGIN.top - MARGIN.bottom);
  pen.textAlign = "right";
  for (let level = 0; level <= steps; level++) {
    pen.fillStyle = "#dde2e8";
    pen.fillRect(x(0), y(level * step), x(1) - x(0), 1);
    pen.fillStyle = GREY;
    pen.fillText(`${+(100 * level * step).toPrecision(3)}%`, x(0) - 5, y(level * step) + 4);
  }
  pen.fillText(data.dates ? dateText(data.ticks) : data.end, x(1), y(0) + 16);
  pen.textAlign = "left";
  pen.fillText(data.dates ? dateText(0) : data.start, x(0), y(0) + 16);
  pen.textAlign = "center";
  pen.fillText(data.dates ? "Date" : `Time (${data.unit})`, x(0.5), height - 5);

  const curves = data.curves.map(({ group, values }) => [values, groups[group].colour, 1.2]);
  const present = now / data.ticks;
  for (const [values, colour, thickness] of [...curves, [data.prevalence, INK, 2.2]]) {
    for (const [until, alpha] of [[1, 0.25], [present, 1]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, globalAlpha: alpha, lineJoin: "round" });
      pen.beginPath();
      const last = values.length - 1;
      for (let index = 0; index <= until * last; index++) pen.lineTo(x(index / last), y(values[index]));
      pen.stroke();
    }
  }
  pen.fillStyle = INK;
  pen.fillRect(x(present) - 0.5, MARGIN.top, 1, y(0) - MARGIN.top);
}

// Who is where, and with whom, at one time. Times are in ticks of the window.
const data = JSON.parse(document.getElementById("data").textContent);
const { spells, links, notices, groups, layers, states, strains } = data;
const ticksPerUnit = data.ticks / (data.end - data.start);

// The people by number, and their partnerships. Someone outside the sample has seat -1.
function momentAt(now, trail) {
  const alive = new Map();
  for (let row = 0; row < spells.person.length; row++) {
    if (spells.start[row] <= now && now < spells.end[row]) {
      const number = spells.person[row];
      const seat = spells.seat[row];
      alive.set(number, { number, seat, group: spells.group[row], state: spells.state[row], lines: [], notices: [] });
    }
  }
  const lines = [];
  for (let row = 0; row < links.start.length && links.start[row] <= now; row++) {
    const layer = links.layer[row];
    const start = links.start[row];
    if (layers[layer].lasting ? links.end[row] <= now : start <= now - trail) continue;
    const from = alive.get(links.person[row]);
    const to = alive.get(links.partner[row]);
    if (!from || !to) continue;
    const line = { from, to, layer, start, strain: links.strain[row], passed: links.passed[row] <= now };
    for (const list of [lines, from.lines, to.lines]) list.push(line);
  }
  const isShown = (person) => person && (person.seat >= 0 || person.lines.length);
  const recent = [];
  for (let row = 0; row < notices.time.length && notices.time[row] <= now; row++) {
    const [from, to] = [alive.get(notices.person[row]), alive.get(notices.partner[row])];
    if (notices.time[row] <= now - (trail || data.trail * ticksPerUnit) || !isShown(from) || !isShown(to)) continue;
    const notice = { from, to, time: notices.time[row], infected: notices.infected[row] };
    for (const list of [recent, from.notices, to.notices]) list.push(notice);
  }
  return { lines, notices: recent, people: [...alive.values()].filter(isShown) };
}

function partnerOn(line, person) {
  return line.from === person ? line.to : line.from;
}

// The dates are evenly spaced in the scenario's time, whose months and years differ in length.
function dateText(ticks) {
  const place = (ticks / data.ticks) * (data.dates.length - 1);
  const [before, after] = [Math.floor(place), Math.ceil(place)].map((row) => Date.parse(`${data.dates[row]}Z`));
  return new Date(before + (after - before) * (place % 1)).toISOString().slice(0, 10);
}

function timeText(ticks) {
  if (data.dates) return dateText(ticks);
  const digits = Math.max(0, Math.ceil(-Math.log10(Math.min(data.trail / 5, (data.end - data.start) / 200))));
  return (data.start + ticks / ticksPerUnit).toFixed(Math.min(digits, 12));
}

// A level of a dimension that counts partners is read from the lines, so the data need not hold it.
function countsText(person) {
  const count = (names) => person.lines.filter((line) => names.includes(layers[line.layer].name)).length;
  return data.counts.map((each) => `${each.name} = ${count(each.layers)}`).join(", ");
}

function describe(person) {
  const who = (each) => `${groups[each.group].name}, ${states[each.state].name}`;
  const text = [`Person ${person.number}`, who(person)];
  if (person.seat < 0) text.push("Outside the sample: only partners in it are listed");
  else if (data.counts.length) text.push(`Counts: ${countsText(person)}`);
  if (!person.lines.length) text.push("No partners now");
  for (const line of person.lines.slice(-8)) {
    const partner = partnerOn(line, person);
    const layer = layers[line.layer];
    const when = `${layer.lasting ? "since" : "at"} ${line.start > 0 ? timeText(line.start) : "the start"}`;
    const passed = line.passed ? `, ${strains[line.strain].label}` : "";
    text.push(`${layer.name}: with ${partner.number} (${who(partner)}) ${when}${passed}`);
  }
  if (person.lines.length > 8) text.push(`and ${person.lines.length - 8} earlier`);
  for (const { from, to, time, infected } of person.notices.slice(-4)) {
    const what = from === person ? `Notified ${to.number}` : `Notified by ${from.number}`;
    text.push(`${what} at ${timeText(time)}; ${to.number} was ${infected ? "" : "not "}infected`);
  }
  return text.join("\n");
}

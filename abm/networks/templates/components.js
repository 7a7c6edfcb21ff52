// Where people stand in the view by component. A component stays where it was, unless a larger one needs the room.
const GAP = 2.1; // between people of two components
const LARGE = 15; // a component of this size finds no hole, so it turns smaller ones out
const SIDE = 1024; // of the grid that records what is taken, in cells of half a unit. It wraps around
let lastPlaced = new Map();
let fieldRadius = 0;

// Points from the middle outwards: the places to try, and the room that one person takes.
const spiral = Array.from({ length: 60000 }, (_, index) => sunflower(index, 1.2));
const brush = Array.from({ length: Math.PI * (GAP / 0.3) ** 2 }, (_, index) => sunflower(index, 0.3));

function cellAt(x, y) {
  return (Math.round(2 * x) & (SIDE - 1)) * SIDE + (Math.round(2 * y) & (SIDE - 1));
}

// A component's people, and the middles of its long lines.
function footprint(people) {
  const isLong = (one, other) => one.number < other.number && Math.hypot(one.x - other.x, one.y - other.y) > GAP;
  const middles = (person) => person.partners.filter((each) => isLong(person, each)).map((each) => centreOf([person, each]));
  return [...people, ...people.flatMap(middles)];
}

// Move the components clear of each other. Those that are `settled` try their own place first, and then those near it.
function pack(components, settled) {
  const taken = new Uint8Array(SIDE * SIDE);
  const moveTo = (people, shifts) => {
    const shift = shifts.find(({ x, y }) => people.every((person) => !taken[cellAt(person.x + x, person.y + y)]));
    for (const person of shift ? people : []) {
      person.x += shift.x;
      person.y += shift.y;
    }
    for (const point of shift ? footprint(people) : []) {
      for (const { x, y } of brush) taken[cellAt(point.x + x, point.y + y)] = 1;
    }
    return shift;
  };
  const findRoom = (people) => {
    if (settled.has(people) && moveTo(people, spiral.slice(0, 30))) return;
    const { x, y } = centreOf(people);
    for (const person of people) Object.assign(person, { x: person.x - x, y: person.y - y });
    moveTo(people, spiral);
  };
  const waiting = [];
  for (const people of components) {
    if (settled.has(people) && moveTo(people, [{ x: 0, y: 0 }])) continue;
    if (people.length >= LARGE) findRoom(people);
    else waiting.push(people);
  }
  waiting.forEach(findRoom);
}

// Those without a partner stand in a block on the left, where everyone has a seat of their own. Returns its edges.
function placeSingles(singles) {
  const firstSeats = [0];
  for (const group of groups) firstSeats.push(firstSeats.at(-1) + group.seats);
  const columns = Math.ceil(firstSeats.at(-1) / (2 * fieldRadius)) || 1;
  const rows = Math.ceil(firstSeats.at(-1) / columns);
  const left = -1.08 * fieldRadius - 1 - columns;
  for (const person of singles) {
    const seat = firstSeats[person.group] + person.seat;
    person.x = left + (seat % columns) + 0.5;
    person.y = Math.floor(seat / columns) + 0.5 - rows / 2;
  }
  return { left, middle: left + columns / 2 };
}

// Give everyone x and y. Returns the picture's bounds and labels.
function placeByComponent(people) {
  for (const person of people) person.partners = [...new Set(person.lines.map((line) => partnerOn(line, person)))];
  const [singles, partnered] = [false, true].map((has) => people.filter((person) => person.lines.length > 0 === has));
  const components = connected(partnered);
  pack(components, new Set(components.filter((each) => shape(each, lastPlaced))));
  lastPlaced = new Map(partnered.map((person) => [person.number, person]));

  // The frame has some slack, so that it seldom changes.
  const least = 2 + Math.sqrt(people.length) / 2;
  const needed = partnered.reduce((most, { x, y }) => Math.max(most, Math.abs(x), Math.abs(y)), least) + 0.5;
  if (needed > fieldRadius || needed < 0.75 * fieldRadius) fieldRadius = 1.06 * needed;
  const { left, middle } = placeSingles(singles);
  const count = (list) => list.length.toLocaleString("en");
  const caption = components.length ? `Components: ${count(components)}. The largest has ${count(components[0])} people` : "";
  return {
    bounds: { left: left - 0.08 * fieldRadius, right: fieldRadius, top: -1.04 * fieldRadius, bottom: fieldRadius },
    labels: [
      { name: `No partner: ${count(singles)}`, x: middle, y: fieldRadius },
      { name: caption, x: 0, y: fieldRadius },
    ],
  };
}

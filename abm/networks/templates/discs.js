// Where people stand in the view by group.

// A point of a sunflower's spiral.
function sunflower(index, spacing) {
  const radius = spacing * Math.sqrt((index + 0.5) / Math.PI);
  const angle = Math.PI * (Math.sqrt(5) - 1) * index;
  return { x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
}

// For each group, the point that goes with each seat.
function sunflowers() {
  return groups.map((group) =>
    Array.from({ length: group.seats }, (_, seat) => {
      const { x, y } = sunflower(seat, group.spacing);
      return { x: group.x + x, y: group.y + y };
    }),
  );
}
let seating = sunflowers();

// Give everyone x and y. Outsiders stand beside a partner of their own group, and else on their disc's rim.
function place(people) {
  for (const person of people) if (person.seat >= 0) Object.assign(person, seating[person.group][person.seat]);
  for (const person of people) {
    if (person.seat >= 0) continue;
    const host = partnerOn(person.lines[0], person);
    const disc = groups[person.group];
    const turn = ((person.number * Math.SQRT2) % 1) - 0.5;
    const [centre, radius, angle] =
      host.group === person.group
        ? [host, 0.6, 2 * Math.PI * turn]
        : [disc, disc.radius, Math.atan2(host.y - disc.y, host.x - disc.x) + 1.2 * turn];
    person.x = centre.x + radius * Math.cos(angle);
    person.y = centre.y + radius * Math.sin(angle);
  }
}

// Swap the points of two seats in a group wherever that shortens the lines. One seed gives one seating.
function untangle(people, attempts, seed) {
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const holders = groups.map(() => []);
  for (const person of people) if (person.seat >= 0) holders[person.group][person.seat] = person;
  const length = (person) => {
    let total = 0;
    for (const line of person ? person.lines : []) {
      if (line.from.seat < 0 || line.to.seat < 0) continue;
      const from = seating[line.from.group][line.from.seat];
      const to = seating[line.to.group][line.to.seat];
      total += Math.sqrt((from.x - to.x) ** 2 + (from.y - to.y) ** 2);
    }
    return total;
  };
  const movers = people.filter((person) => person.seat >= 0 && person.lines.length);
  for (let attempt = 0; movers.length && attempt < attempts; attempt++) {
    const person = movers[attempt % movers.length];
    const points = seating[person.group];
    const seat = Math.floor(random() * points.length);
    const other = holders[person.group][seat];
    const swap = () => ([points[seat], points[person.seat]] = [points[person.seat], points[seat]]);
    const before = length(person) + length(other);
    swap();
    if (length(person) + length(other) > before - 0.05) swap();
  }
}

const discBounds = {
  left: Math.min(...groups.map(({ x, radius }) => x - radius)),
  right: Math.max(...groups.map(({ x, radius }) => x + radius)),
  top: Math.min(...groups.map(({ y, radius }) => y - radius)),
  bottom: Math.max(...groups.map(({ y, radius }) => y + radius)),
};

// The shape of one connected component. Partners stand a little over 1 apart.
const RANGE = 3; // within which two people push each other away

// Walk outwards from some people. The result maps each one reached to whoever led there, in order.
function walk(first, partnersOf = (person) => person.partners) {
  const reached = new Map(first.map((person) => [person, null]));
  for (const person of reached.keys()) {
    for (const partner of partnersOf(person)) if (!reached.has(partner)) reached.set(partner, person);
  }
  return reached;
}

// The person halfway along a longest path.
function middleOf(people) {
  const last = (reached) => [...reached.keys()].at(-1);
  const reached = walk([last(walk([people[0]]))]);
  const path = [];
  for (let person = last(reached); person; person = reached.get(person)) path.push(person);
  return path[path.length >> 1];
}

// Place the rest as trees that grow from those who have a place. Each branch has a wedge of its own.
function grow(placed) {
  const reached = walk(placed);
  const leaves = new Map();
  for (const [person, parent] of [...reached].reverse()) {
    if (!leaves.has(person)) leaves.set(person, 1);
    leaves.set(parent, (leaves.get(parent) ?? 0) + leaves.get(person));
  }
  const centre = centreOf(placed);
  const wedges = new Map();
  for (const [person, parent] of reached) {
    if (!parent) {
      const outwards = placed.length > 1 ? Math.atan2(person.y - centre.y, person.x - centre.x) : person.number;
      const width = placed.length > 1 ? 2 : 2 * Math.PI;
      wedges.set(person, { next: outwards - width / 2, width });
      continue;
    }
    const wedge = wedges.get(parent);
    const width = (wedge.width * leaves.get(person)) / leaves.get(parent);
    const length = leaves.get(person) ** 0.3;
    person.x = parent.x + length * Math.cos(wedge.next + width / 2);
    person.y = parent.y + length * Math.sin(wedge.next + width / 2);
    wedges.set(person, { next: wedge.next, width });
    wedge.next += width;
  }
}

function centreOf(people) {
  const mean = (axis) => people.reduce((sum, person) => sum + person[axis], 0) / people.length;
  return { x: mean("x"), y: mean("y") };
}

// Partners pull together and neighbours push apart, in steps that shrink from `stride` to nothing.
function relax(people, rounds, stride) {
  const bodies = people.map(({ x, y }) => ({ x, y, dx: 0, dy: 0 }));
  const bodyOf = new Map(people.map((person, index) => [person, bodies[index]]));
  const pairs = people.flatMap((person) =>
    person.partners.filter((partner) => partner.number > person.number).map((partner) => [person, partner].map((each) => bodyOf.get(each))),
  );
  const act = (one, other, push) => {
    const x = one.x - other.x || 1e-3;
    const y = one.y - other.y || 1e-3;
    const distance = Math.sqrt(x * x + y * y);
    const force = push(distance) / distance;
    one.dx += force * x;
    one.dy += force * y;
    other.dx -= force * x;
    other.dy -= force * y;
  };
  const spring = (distance) => 0.5 * (1.05 - Math.sqrt(distance));
  const repulsion = (distance) => 0.15 * Math.max(0, 1 / distance - 1 / RANGE) + 0.4 * Math.max(0, 1.1 - distance);
  // In place of the push of everyone further off, without which a large component shrinks to a ball.
  // Beyond the radius it pulls, which curls long chains in.
  const radius = 1.1 * Math.sqrt(people.length);
  const swelling = (distance) => (people.length > 30 ? 0.02 * Math.min(distance, 5) * (1 - distance / radius) : 0);
  for (let round = 0; round < rounds; round++) {
    const centre = centreOf(bodies);
    for (const [one, other] of pairs) act(one, other, spring);
    bodies.sort((one, other) => one.x - other.x);
    for (let i = 0; i < bodies.length; i++) {
      for (let j = i + 1; j < bodies.length && bodies[j].x < bodies[i].x + RANGE; j++) {
        if (Math.abs(bodies[j].y - bodies[i].y) < RANGE) act(bodies[i], bodies[j], repulsion);
      }
    }
    for (const body of bodies) {
      act(body, { ...centre, dx: 0, dy: 0 }, swelling);
      const share = Math.min(1, (stride * (1 - round / rounds)) / (Math.sqrt(body.dx ** 2 + body.dy ** 2) + 1e-9));
      body.x += share * body.dx;
      body.y += share * body.dy;
      body.dx = body.dy = 0;
    }
  }
  for (const [person, { x, y }] of bodyOf) Object.assign(person, { x, y });
}

// Give a component's people x and y. `before` has them by number, as they last stood.
// The largest part that is still joined as it was keeps its shape, if it is a third of the whole. Returns whether it did.
function shape(people, before) {
  const old = (person) => before.get(person.number);
  const kept = (person) => person.partners.filter((partner) => old(person)?.partners.some(({ number }) => number === partner.number));
  const [core] = connected(people, kept);
  if (core.length < Math.max(2, people.length / 3)) {
    grow([Object.assign(middleOf(people), { x: 0, y: 0 })]);
    relax(people, Math.min(80, 10 * people.length), 1);
    return false;
  }
  for (const person of core) Object.assign(person, { x: old(person).x, y: old(person).y });
  const changed = people.filter((person) => kept(person).length < person.partners.length).length;
  if (changed) {
    grow(core);
    relax(people, Math.round(6 + (60 * changed) / people.length), 0.5);
  }
  return true;
}

// The connected sets of these people, largest first.
function connected(people, partnersOf) {
  const left = new Set(people);
  const found = [];
  for (const person of left) {
    found.push([...walk([person], partnersOf).keys()]);
    for (const member of found.at(-1)) left.delete(member);
  }
  return found.sort((one, other) => other.length - one.length);
}

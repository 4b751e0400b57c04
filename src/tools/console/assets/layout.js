/**
 * Puts names in columns, each to the right of those that call it. A link that skips columns gets a
 * place of its own in each, so that it passes between the boxes. Gives the columns, and each link's way.
 */
export function layOut(names, links) {
  const depths = depthsOf(names, links);
  const columns = Array.from({ length: Math.max(0, ...depths.values()) + 1 }, () => []);
  const place = (depth, spot) => {
    columns[depth].push(spot);
    return spot;
  };
  const boxes = new Map(
    names.map((name) => [name, place(depths.get(name), { name, box: true, before: [] })]),
  );
  const ways = links.map(({ from, to }) => {
    const way = [boxes.get(from)];
    for (let depth = depths.get(from) + 1; depth < depths.get(to); depth++) {
      way.push(place(depth, { before: [way.at(-1)] }));
    }
    if (depths.get(to) > depths.get(from)) boxes.get(to).before.push(way.at(-1));
    return [...way, boxes.get(to)];
  });
  // Each stands near the middle of what leads to it, so that few links cross.
  for (const column of columns) {
    const pull = ({ before }) => before.reduce((sum, { rank }) => sum + rank / before.length, 0);
    column.sort((a, b) => pull(a) - pull(b));
    for (const [at, spot] of column.entries()) spot.rank = at - (column.length - 1) / 2;
  }
  return { columns, ways };
}

function depthsOf(names, links) {
  const callees = (name) => links.filter(({ from }) => from === name).map(({ to }) => to);
  const called = (name) => links.some(({ from, to }) => to === name && from !== name);
  // Depth first, so that in `order` each comes before those that it calls, but for cycles.
  const seen = new Set();
  const order = [];
  const visit = (name) => {
    if (seen.has(name)) return;
    seen.add(name);
    for (const callee of callees(name)) visit(callee);
    order.unshift(name);
  };
  for (const name of [...names.filter((one) => !called(one)), ...names]) visit(name);
  const depths = new Map(names.map((name) => [name, 0]));
  for (const [at, name] of order.entries()) {
    for (const callee of callees(name).filter((one) => order.indexOf(one) > at)) {
      depths.set(callee, Math.max(depths.get(callee), depths.get(name) + 1));
    }
  }
  return depths;
}

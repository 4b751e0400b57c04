import type { Link } from '../index.js';

export const [WIDTH, HEIGHT] = [124, 46];
const [LEAST_COLUMN, WIDEST_COLUMN, MARGIN] = [176, 300, 16];
/** The height that a box takes in its column, and that a passing link does. */
const [BOX_ROOM, LINK_ROOM] = [76, 30];

type Name = Link['from'];

/** The place of a box, or with no name that of a link that passes between boxes. */
export interface Spot {
  name?: Name;
  x: number;
  y: number;
  column: number;
  /** The spots on the left that lead here. */
  before: Spot[];
}

export interface Layout {
  width: number;
  height: number;
  boxes: Spot[];
  ways: { link: Link; start: Spot; between: Spot[]; end: Spot }[];
}

/** Puts names in columns, each to the right of those that call it, in at least the room given. */
export function layOut(names: Name[], links: Link[], room: [number, number]): Layout {
  const boxes = boxesOf(names, links);
  const boxOf = (name: Name): Spot => boxes.find((box) => box.name === name) as Spot;
  const ways = links.map((link) => {
    const [start, end] = [boxOf(link.from), boxOf(link.to)];
    const between: Spot[] = [];
    for (let column = start.column + 1; column < end.column; column++) {
      between.push({ x: 0, y: 0, column, before: [between.at(-1) ?? start] });
    }
    if (end.column > start.column) end.before.push(between.at(-1) ?? start);
    return { link, start, between, end };
  });
  const spots = [...boxes, ...ways.flatMap(({ between }) => between)];
  const gaps = Math.max(0, ...boxes.map(({ column }) => column));
  const columns = Array.from({ length: gaps + 1 }, (_, at) => spots.filter((s) => s.column === at));

  const roomOf = ({ name }: Spot): number => (name === undefined ? LINK_ROOM : BOX_ROOM);
  const heightOf = (column: Spot[]): number => column.reduce((sum, spot) => sum + roomOf(spot), 0);
  const width = Math.max(room[0], gaps * LEAST_COLUMN + WIDTH + 2 * MARGIN);
  const height = Math.max(room[1], Math.max(...columns.map(heightOf)) + MARGIN);
  const step = Math.min((width - WIDTH - 2 * MARGIN) / (gaps || 1), WIDEST_COLUMN);
  // Each stands near the middle of what leads to it, so that few links cross.
  const pull = ({ before }: Spot): number =>
    before.reduce((sum, { y }) => sum + y / before.length, 0);
  for (const column of columns) {
    let top = (height - heightOf(column)) / 2;
    for (const spot of column.sort((a, b) => pull(a) - pull(b))) {
      spot.x = Math.round((width - WIDTH - step * gaps) / 2 + spot.column * step);
      spot.y = Math.round(top + roomOf(spot) / 2);
      top += roomOf(spot);
    }
  }
  return { width, height, boxes, ways };
}

function boxesOf(names: Name[], links: Link[]): Spot[] {
  const boxes: Spot[] = names.map((name) => ({ name, x: 0, y: 0, column: 0, before: [] }));
  const calleesOf = ({ name }: Spot): Spot[] =>
    links.flatMap(({ from, to }) => (from === name ? boxes.filter((box) => box.name === to) : []));
  const isCalled = ({ name }: Spot): boolean =>
    links.some(({ from, to }) => to === name && from !== name);
  // Depth first, so that in `order` each comes before those that it calls, but for cycles.
  const seen = new Set<Spot>();
  const order: Spot[] = [];
  const visit = (box: Spot): void => {
    if (seen.has(box)) return;
    seen.add(box);
    for (const callee of calleesOf(box)) visit(callee);
    order.unshift(box);
  };
  for (const box of [...boxes.filter((one) => !isCalled(one)), ...boxes]) visit(box);
  for (const [at, box] of order.entries()) {
    for (const callee of calleesOf(box).filter((one) => order.indexOf(one) > at)) {
      callee.column = Math.max(callee.column, box.column + 1);
    }
  }
  return boxes;
}

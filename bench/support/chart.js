import { ratioOf } from './table.js';

const [WIDTH, LABELS, ROW, TOP] = [920, 470, 20, 56];
/** The axis is logarithmic, and spans these factors. */
const TICKS = [0.5, 1, 2, 4, 8, 16];

const xOf = (factor) => {
  const bounded = Math.min(Math.max(factor, 0.4), 20);
  return Math.round(LABELS + 85 + Math.log2(bounded) * 72);
};
const escaped = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** One bar for each row and peer: how many times better Verticle did. A loss points left. */
export function chartOf(rows, peers) {
  const bars = rows.flatMap(({ work, samples, lowerIsBetter }) => {
    const [[, ours], ...others] = Object.entries(samples);
    return others
      .filter(([name]) => peers.test(name))
      .map(([name, theirs]) => [
        work,
        name,
        lowerIsBetter ? 1 / ratioOf(ours, theirs) : ratioOf(ours, theirs),
      ]);
  });
  const height = TOP + bars.length * ROW + 10;
  const grid = TICKS.map(
    (tick) =>
      `<path d="M${xOf(tick)} ${TOP - 4}V${height - 8}" stroke="${tick === 1 ? '#555' : '#e3e3e3'}"/>` +
      `<text x="${xOf(tick)}" y="${TOP - 10}" text-anchor="middle" fill="#666">${tick}x</text>`,
  );
  const drawn = bars.map(([work, peer, factor], index) => {
    const y = TOP + index * ROW;
    const [left, right] = [xOf(1), xOf(factor)].sort((a, b) => a - b);
    return (
      `<text x="${LABELS - 90}" y="${y + 14}" text-anchor="end">${escaped(work)}</text>` +
      `<text x="${LABELS - 80}" y="${y + 14}" fill="#666">${escaped(peer)}</text>` +
      `<rect x="${left}" y="${y + 4}" width="${Math.max(right - left, 1)}" height="12" fill="${factor < 1 ? '#d9730d' : '#2a6fdb'}"/>` +
      `<text x="${right + 5}" y="${y + 14}">${factor.toFixed(factor < 10 ? 2 : 0)}x</text>`
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" fill="#222">
<title>How many times better Verticle did than each peer</title>
<rect width="${WIDTH}" height="${height}" fill="#fff"/>
<text x="16" y="24" font-size="14" font-weight="bold">How many times better Verticle did than each peer. Orange is a loss.</text>
${[...grid, ...drawn].join('\n')}
</svg>
`;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Round by round, because the machine's speed drifts between rounds. */
export const ratioOf = (ours, theirs) => median(ours.map((value, round) => value / theirs[round]));

function figure(value) {
  const [scale, suffix] = value >= 1e6 ? [1e6, 'M'] : value >= 1e4 ? [1e3, 'k'] : [1, ''];
  return `${Number((value / scale).toPrecision(3))}${suffix}`;
}

/** The median, and half the range as a share of it. */
function summary(values) {
  const spread = (Math.max(...values) - Math.min(...values)) / 2 / Math.abs(median(values) || 1);
  return figure(median(values)) + (values.length > 1 ? ` ±${Math.round(spread * 100)}%` : '');
}

const verdict = (met) => (met ? 'met' : '**missed**');

function linesOf({ work, unit, samples, targets, costs = {}, lowerIsBetter, limit }) {
  const [[, ours], ...others] = Object.entries(samples);
  const within = (value, bound) => (lowerIsBetter ? value <= bound : value >= bound);
  const sign = lowerIsBetter ? '≤' : '≥';
  const bounded =
    limit === undefined ? '' : `${sign} ${limit} ${verdict(within(median(ours), limit))}`;
  const peers = others.map(([name, values]) => {
    const ratio = ratioOf(ours, values);
    const target = targets[name];
    const judged =
      target === undefined ? bounded : `${sign} ${target}x ${verdict(within(ratio, target))}`;
    const cost = name in costs && `≤ ${costs[name]}x ${verdict(ratio <= costs[name])}`;
    return [name, summary(values), `${ratio.toFixed(2)}x`, cost || judged];
  });
  return (peers.length > 0 ? peers : [['', '', '', bounded]]).map((peer, index) => [
    ...(index === 0 ? [work, unit, summary(ours)] : ['', '', '']),
    ...peer,
  ]);
}

const markdownOf = (head, lines) =>
  [head, head.map(() => '-'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** Medians alone, with a column for each contender. */
function asidesOf(rows) {
  const names = [...new Set(rows.flatMap(({ samples }) => Object.keys(samples)))];
  const lines = rows.map(({ work, unit, samples }, index) => [
    work === rows[index - 1]?.work ? '' : work,
    unit,
    ...names.map((name) => (samples[name] ? figure(median(samples[name])) : '')),
  ]);
  return markdownOf(['Work', 'Unit (lower is better)', ...names], lines);
}

export function tableOf(rows) {
  const head = ['Work', 'Unit', 'Verticle', 'Beside', 'Its figure', 'Ratio', 'Target'];
  const main = markdownOf(head, rows.filter(({ aside }) => !aside).flatMap(linesOf));
  const asides = rows.filter(({ aside }) => aside);
  return asides.length > 0 ? `${main}\n\n${asidesOf(asides)}` : main;
}

/** The medians alone, one line for each row. */
export function headlinesOf(rows) {
  const lines = rows.map(({ work, unit, samples }) => {
    const [[, ours], ...others] = Object.entries(samples);
    const peers = others.map(([name, values]) => `${name} ${figure(median(values))}`);
    return `| ${work} (${unit}) | **${figure(median(ours))}** | ${peers.join(', ')} |`;
  });
  return ['| Work | Verticle | Beside it |', '| - | - | - |', ...lines].join('\n');
}

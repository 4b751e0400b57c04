/** Suites whose rows lead the table. The others follow by name. */
const FIRST = ['real'];

/** Joins the results of several runs. A row that was measured again takes the place of the earlier one. */
export function merge(runs) {
  const rows = new Map();
  for (const row of runs.flatMap((run) => run.rows)) {
    rows.set(JSON.stringify([row.suite, row.work, row.unit]), row);
  }
  const rankOf = ({ suite }) => (FIRST.includes(suite) ? '' : suite);
  return {
    machine: [...new Set(runs.map(({ machine }) => machine))].join('; '),
    rough: runs.some(({ rough }) => rough),
    rows: [...rows.values()].sort((a, b) => rankOf(a).localeCompare(rankOf(b))),
  };
}

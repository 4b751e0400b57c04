// What Linux tells of a process.
import { readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** Undefined for a process or thread that has ended. */
function statOf(path) {
  let text;
  try {
    text = readFileSync(`/proc/${path}/stat`, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined;
    throw error;
  }
  const nameEnd = text.lastIndexOf(')');
  const fields = text.slice(nameEnd + 2).split(' ');
  const seconds = (at) => (Number(fields[at]) + Number(fields[at + 1])) / TICKS_PER_SECOND;
  return {
    pid: Number.parseInt(text, 10),
    name: text.slice(text.indexOf('(') + 1, nameEnd),
    parent: Number(fields[1]),
    own: seconds(11),
    ofEndedChildren: seconds(13),
  };
}

export const parentOf = (pid) => statOf(pid).parent;

/** User and system time of all its threads. */
export const cpuSecondsOf = (pid) => statOf(pid).own;

/** The same, of only the threads whose names match. */
export function threadCpuSecondsOf(pid, names) {
  return readdirSync(`/proc/${pid}/task`)
    .map((thread) => statOf(`${pid}/task/${thread}`))
    .reduce((sum, thread) => sum + (thread && names.test(thread.name) ? thread.own : 0), 0);
}

/** The same, with its children: those that run and those that have ended. */
export function familyCpuSecondsOf(pid) {
  for (;;) {
    const { own, ofEndedChildren } = statOf(pid);
    const children = readdirSync('/proc')
      .filter((name) => /^\d+$/.test(name))
      .map(statOf)
      .filter((other) => other?.parent === pid);
    // A child that ended meanwhile may be in neither sum.
    if (statOf(pid).ofEndedChildren !== ofEndedChildren) continue;
    return children.reduce((sum, child) => sum + child.own, own + ofEndedChildren);
  }
}

export function statusOf(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]);
}

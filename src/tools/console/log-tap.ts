// Runs on every thread, and passes its log lines to the main thread, which keeps the newest.
import type { Instrument, LogRecord, ThreadAccess } from '../../core/runtime/index.js';
import type { LogLine } from '../pages/index.js';
import { keep } from './protocol.js';

const PERIOD = 250;
/** In each period, for warnings and errors and again for the rest, so that chatter hides no error. */
const MAX_PASSED = 25;
const MAX_KEPT = 500;
const MAX_LENGTH = 4000;
const SERIOUS = /^\{"level":"(?:warn|error|fatal)"/;

type Unnumbered = Omit<LogLine, 'number'>;

export default function (thread: ThreadAccess): Instrument {
  const kept: LogLine[] = [];
  let waiting: Unnumbered[] = [];
  let passed = { serious: 0, other: 0 };
  let skipped = 0;
  let timer: NodeJS.Timeout | undefined;

  const flush = (): unknown => {
    clearTimeout(timer);
    const lines = waiting;
    if (skipped > 0) {
      const msg = `${skipped} more lines are in the log itself`;
      lines.push(
        lineOf({ level: 'info', time: new Date().toISOString(), thread: thread.name, msg }),
      );
    }
    [waiting, passed, skipped, timer] = [[], { serious: 0, other: 0 }, 0, undefined];
    // It fails only once the runtime has closed.
    return lines.length > 0 && thread.ask('main', lines).catch(() => undefined);
  };
  thread.probes.log = (line) => {
    timer ??= setTimeout(flush, PERIOD).unref();
    if (++passed[SERIOUS.test(line) ? 'serious' : 'other'] > MAX_PASSED) skipped++;
    else waiting.push(lineOf(JSON.parse(line)));
  };
  if (thread.name !== 'main') process.on('exit', flush);

  return {
    answer(message: number | Unnumbered[]) {
      if (typeof message === 'number') return kept.filter(({ number }) => number > message);
      const next = (kept.at(-1)?.number ?? 0) + 1;
      const numbered = message.map((line, at) => ({ ...line, number: next + at }));
      return keep(kept, numbered, MAX_KEPT);
    },
    stop: flush,
  };
}

/** A user's fields may replace any of ours, with a value of any type. */
function lineOf(record: LogRecord): Unnumbered {
  const { level, time, msg, thread, verticle, instance, traceId, err, ...fields } = record;
  const text = (value: unknown): string =>
    (typeof value === 'string' ? value : (JSON.stringify(value, null, 2) ?? '')).slice(
      0,
      MAX_LENGTH,
    );
  const details = [err?.stack ?? err, Object.keys(fields).length > 0 ? fields : undefined];
  return {
    time: Date.parse(text(time)) || Date.now(),
    level: text(level),
    message: text([...new Set([msg, err?.message].filter(Boolean))].map(text).join(': ')),
    thread: text(thread),
    verticle: verticle === undefined ? undefined : `${text(verticle)}#${text(instance)}`,
    traceId: traceId === undefined ? undefined : text(traceId),
    detail: details.map(text).join('\n').trim(),
  };
}

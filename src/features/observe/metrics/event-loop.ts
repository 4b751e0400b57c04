import { performance } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import type { MetricSource } from './meter.js';
import { Meter } from './meter.js';
import { gauge } from './series.js';

const PERIOD = 50;
/** The samples of about a second. */
const RECENT = 20;

export interface LoopStats {
  /** The worst delay of the event loop lately, in milliseconds. */
  delay: number;
  /** The share of the last second or so in which the thread worked. */
  busy: number;
  heapBytes: number;
}

/** Measures how late a timer fires, which is how long any other event would have waited. */
export function watchLoop({
  name,
}: ThreadAccess): MetricSource & { vitals(): LoopStats; stop(): void } {
  const pool = [name.replace(/-\d+$/, '')];
  const delays = new Meter(
    'histogram',
    'verticle_event_loop_delay_seconds',
    'How late a timer fires',
    ['pool'],
  );
  const work = new Meter(
    'counter',
    'verticle_event_loop_busy_seconds_total',
    'Time in which threads did not wait for events',
    ['pool'],
  );
  const mark = (delay: number): { time: number; active: number; delay: number } => ({
    time: performance.now(),
    active: performance.eventLoopUtilization().active,
    delay,
  });
  let last = mark(0);
  const recent = [last];
  const timer = setInterval(() => {
    const next = mark(Math.max(performance.now() - last.time - PERIOD, 0));
    delays.cell(pool).time(next.delay);
    work.cell(pool).count(Math.max(next.active - last.active, 0) / 1000);
    if (recent.push(next) > RECENT) recent.shift();
    last = next;
  }, PERIOD).unref();
  const heapBytes = (): number => getHeapStatistics().used_heap_size;

  return {
    meters: [delays, work],
    gauges: () => [gauge('verticle_heap_used_bytes', "The threads' heaps", heapBytes())],
    vitals() {
      const [first = last] = recent;
      return {
        delay: Math.max(...recent.map(({ delay }) => delay)),
        busy: Math.min((last.active - first.active) / (last.time - first.time || 1), 1),
        heapBytes: heapBytes(),
      };
    },
    stop: () => clearInterval(timer),
  };
}

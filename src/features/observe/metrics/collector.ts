import { within } from '../../../base/util/index.js';
import type { Overview, ThreadAccess } from '../../../core/runtime/index.js';
import type { LoopStats } from './event-loop.js';
import { gauge, type Series, Totals } from './series.js';

/** How long a scrape waits for a thread. */
const REPORT_TIMEOUT = 1000;

export type Question = { type: 'report' } | { type: 'collect' } | { type: 'last'; rises: Series[] };

export interface Report {
  /** What counters and histograms have gained since the thread's last report. */
  rises: Series[];
  gauges: Series[];
  vitals: LoopStats;
}

export interface Snapshot {
  series: Series[];
  overview: Overview;
  /** `silent` is for how many milliseconds a thread has left a question unanswered, else 0. */
  threads: { id: string; name: string; vitals: LoopStats | undefined; silent: number }[];
}

interface ThreadState {
  latest?: Report;
  asked?: { at: number; answered: Promise<unknown> } | undefined;
}

/** Keeps the node's totals. Threads send only rises, so no total falls when a thread goes. */
export class Collector {
  readonly #totals = new Totals();
  readonly #sources = new Map<string, ThreadState>();

  constructor(private readonly main: ThreadAccess) {}

  add(rises: Series[]): void {
    this.#totals.add(rises);
  }

  async collect(): Promise<Snapshot> {
    const asked = (await this.main.overview()).threads;
    await Promise.all(asked.map(({ id }) => this.#refresh(id)));
    const overview = await this.main.overview();
    for (const id of this.#sources.keys()) {
      if (!overview.threads.some((thread) => thread.id === id)) this.#sources.delete(id);
    }
    const threads = overview.threads.map(({ id, name }) => {
      const { latest, asked } = this.#sources.get(id) ?? {};
      const waited = asked ? Math.round(performance.now() - asked.at) : 0;
      return { id, name, vitals: latest?.vitals, silent: waited > REPORT_TIMEOUT / 2 ? waited : 0 };
    });
    const current = new Totals().add(ofNode(overview, threads));
    for (const { latest } of this.#sources.values()) current.add(latest?.gauges ?? []);
    // A copy, because an answer on the main thread is not cloned on its way.
    const series = current.add(this.#totals.list()).list();
    return { series, overview, threads };
  }

  /** A blocked thread has one question open at most, and its answer counts whenever it comes. */
  #refresh(id: string): Promise<unknown> {
    const source = this.#sources.get(id) ?? {};
    this.#sources.set(id, source);
    const take = (report: Report | undefined): void => {
      source.asked = undefined;
      if (!report) return;
      this.add(report.rises);
      source.latest = { ...report, rises: [] };
    };
    source.asked ??= {
      at: performance.now(),
      // It fails if the thread dies first.
      answered: this.main
        .ask<Report | undefined>(id, { type: 'report' } satisfies Question)
        .then(take, () => take(undefined)),
    };
    const { at, answered } = source.asked;
    return within(at + REPORT_TIMEOUT - performance.now(), answered);
  }
}

function ofNode({ counts, instances }: Overview, threads: Snapshot['threads']): Series[] {
  const counter = (...args: Parameters<typeof gauge>): Series => ({
    ...gauge(...args),
    kind: 'counter',
  });
  const { user, system } = process.cpuUsage();
  const silent = threads.filter((thread) => thread.silent > 0).length;
  const reloads = (outcome: string, value: number): Series =>
    counter('verticle_reloads_total', 'Reloads, by how they ended', value, { outcome });
  return [
    counter(
      'verticle_restarts_total',
      'Instances restarted after their thread died',
      counts.restart,
    ),
    counter('verticle_thread_deaths_total', 'Threads that died', counts.death),
    reloads('success', counts.reload),
    reloads('failure', counts['failed-reload']),
    gauge('verticle_threads', 'Threads that run verticles, and the main one', threads.length),
    gauge('verticle_silent_threads', 'Threads that did not answer this scrape in time', silent),
    ...instances
      .filter(({ parent, state }) => parent >= 0 && state === 'running')
      .map(({ name }) => gauge('verticle_instances', 'Running instances', 1, { verticle: name })),
    counter('process_cpu_seconds_total', 'User and system time', (user + system) / 1e6),
    gauge('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss()),
    gauge(
      'process_start_time_seconds',
      'Start of the process, since 1970',
      performance.timeOrigin / 1000,
    ),
  ];
}

import type { AnyContext } from '../../core/runtime/index.js';
import {
  type ClusterEvent,
  type ClusterStatus,
  clusterStatus,
  type NodeInfo,
  onClusterEvent,
} from '../../features/cluster/index.js';
import type { ConsoleEvent, LogLine } from '../pages/index.js';
import { keep, type NodeReport, reportAddress } from './protocol.js';
import { type Reading, Readings, readingsOf } from './readings.js';
import { report } from './report.js';
import { HTTP, SERVER_ERROR } from './tables.js';

const PERIOD = 1000;
const MAX_FRAMES = 121;
/** Tables and the map show rates over this many reports. */
const SMOOTHING = 5;
const MAX_EVENTS = 200;
const MAX_LINES = 1000;
/** A node that has not reported for this long is shown as silent. */
const SILENCE = 5000;

/** One node's share of one moment of the charts. Latencies are buckets. */
export interface Point {
  http: number;
  bus: number;
  errors: number;
  httpLatency: number[];
  busLatency: number[];
  delays: number[];
}

export class WatchedNode {
  readonly reports: NodeReport[] = [];
  readings: Reading[] = [];
  point: Point | undefined;
  heardAt = Date.now();
  asking = false;
  lastLine = 0;

  constructor(readonly info: NodeInfo) {}

  get silent(): boolean {
    return Date.now() - this.heardAt > SILENCE;
  }
}

/** Asks every node for a report each second, and keeps the last minutes, so that a page opens full. */
export class ReportHistory {
  readonly nodes: Map<string, WatchedNode> = new Map();
  readonly frames: { time: number; points: Map<string, Point> }[] = [];
  readonly events: ConsoleEvent[] = [];
  readonly logs: (LogLine & { node: string })[] = [];
  status: ClusterStatus | undefined;
  #lastLine = 0;

  constructor(private readonly ctx: AnyContext) {}

  async start(): Promise<void> {
    onClusterEvent(this.ctx, (event) => this.#noteCluster(event));
    this.ctx.setPeriodic(PERIOD, () => this.#tick());
    await this.#tick();
  }

  async #tick(): Promise<void> {
    const status = await clusterStatus(this.ctx);
    this.status = status;
    for (const id of this.nodes.keys()) {
      if (!status.nodes.some((node) => node.id === id)) this.nodes.delete(id);
    }
    const points = new Map<string, Point>();
    for (const info of status.nodes) {
      const node = this.nodes.get(info.id) ?? new WatchedNode(info);
      this.nodes.set(info.id, node);
      if (node.point && !node.silent) points.set(info.id, node.point);
      // Not awaited: a slow node must not stop the clock for the others.
      if (!node.asking) void this.#ask(node, info.id === status.node);
    }
    if (points.size > 0) keep(this.frames, [{ time: Date.now(), points }], MAX_FRAMES);
  }

  async #ask(node: WatchedNode, own: boolean): Promise<void> {
    const { ctx } = this;
    const address = reportAddress(node.info.id);
    node.asking = true;
    try {
      const answer = own
        ? await report(ctx, node.lastLine)
        : (await ctx.bus.request<NodeReport>(address, node.lastLine, { timeout: SILENCE })).body;
      this.#take(node, answer);
    } catch (err) {
      ctx.log.trace({ err }, `The node ${node.info.id} did not report to the console`);
    } finally {
      node.asking = false;
    }
  }

  #take(node: WatchedNode, { logs, ...rest }: NodeReport): void {
    const now = { ...rest, logs: [] };
    const { id } = node.info;
    const previous = node.reports.at(-1);
    const known = previous?.overview.events.at(-1)?.number ?? 0;
    for (const { number, time, type, text } of now.overview.events) {
      if (number > known) this.#note({ time, node: id, type, text });
    }
    node.lastLine = logs.at(-1)?.number ?? node.lastLine;
    const lines = logs.map((line) => ({ ...line, node: id, number: ++this.#lastLine }));
    keep(this.logs, lines, MAX_LINES);
    node.readings = readingsOf(now, node.reports[0] ?? now);
    node.point = previous && pointOf(now, previous);
    node.heardAt = Date.now();
    keep(node.reports, [now], SMOOTHING);
  }

  #noteCluster(event: ClusterEvent): void {
    const time = Date.now();
    if (event.type === 'link') {
      const text = `The link to the cluster is ${event.link}`;
      this.#note({ time, node: `${this.status?.node}`, type: 'link', text });
      return;
    }
    const { id, hostname, pid } = event.node;
    const what =
      event.type === 'join' ? 'joined' : event.reason === 'lost' ? 'was lost' : 'stopped';
    this.#note({ time, node: id, type: event.type, text: `Process ${pid} on ${hostname} ${what}` });
  }

  /** A node that comes back tells its events again. */
  #note(event: ConsoleEvent): void {
    const same = ({ time, node, text }: ConsoleEvent): boolean =>
      time === event.time && node === event.node && text === event.text;
    if (!this.events.some(same)) keep(this.events, [event], MAX_EVENTS);
  }
}

function pointOf(now: NodeReport, before: NodeReport): Point {
  const readings = new Readings(readingsOf(now, before));
  const http = readings.named(HTTP);
  return {
    http: http.rate,
    bus: readings.named('bus_sent_total').rate,
    errors: http.where('status', SERVER_ERROR).rate + readings.named('bus_failures_total').rate,
    httpLatency: http.buckets,
    busLatency: readings.named('bus_request_duration_seconds').buckets,
    // One that has never answered is still booting.
    delays: now.threads.flatMap(({ vitals, silent }) => (vitals ? silent || vitals.delay : [])),
  };
}

// What the console's server tells its page. The folders beside this file run in a browser.

export interface ConsoleView {
  time: number;
  self: string | undefined;
  link: string | undefined;
  nodes: NodeView[];
  links: Link[];
  points: ({ time: number } & ChartValues)[];
  routes: TrafficRow[];
  addresses: TrafficRow[];
  breakers: TrafficRow[];
  queues: TrafficRow[];
  events: ConsoleEvent[];
  logs: (LogLine & { node: string })[];
}

export interface NodeView {
  id: string;
  hostname: string;
  pid: number;
  state: 'starting' | 'up' | 'stopping' | 'silent';
  generation: number | undefined;
  memory: number;
  threads: {
    id: string;
    name: string;
    vitals: { delay: number; busy: number; heapBytes: number } | undefined;
    /** For how many milliseconds it has left a question unanswered, else 0. */
    silent: number;
  }[];
  instances: {
    id: number;
    name: string;
    index: number;
    thread: string;
    parent: number;
    state: string;
  }[];
}

export interface Link {
  /** A verticle's name, or `null` for clients over HTTP. */
  from: string | null;
  to: string;
  rate: number;
  addresses: string[];
}

/** Rates for each second, and milliseconds. `null` where nothing was counted. */
export type ChartValues = Record<
  'http' | 'bus' | 'errors' | 'p50' | 'p99' | 'busP99' | 'worstDelay' | 'meanDelay',
  number | null
>;

export type TrafficRow = { name: string; total: number } & Record<string, string | number | null>;

export interface ConsoleEvent {
  time: number;
  node: string;
  type: 'reload' | 'failed-reload' | 'death' | 'restart' | 'join' | 'leave' | 'link';
  text: string;
}

export interface LogLine {
  /** Rises with each line. */
  number: number;
  time: number;
  level: string;
  message: string;
  thread: string;
  verticle: string | undefined;
  traceId: string | undefined;
  /** The stack and the other fields, as text. */
  detail: string;
}

/** How a message from the page's form ended. */
export interface SendResult {
  outcome: 'reply' | 'sent' | 'unheard' | 'failure';
  took?: number;
  body?: unknown;
  headers?: Record<string, string>;
  code?: string;
  failureCode?: number;
  message?: string;
}

/** Runs `work` once, and gives its result. */
export type Around<Subject> = <T>(subject: Subject, work: () => T) => T;

export interface Posted {
  verticle: string;
  address: string;
  kind: 'send' | 'publish' | 'request';
}

export interface Delivered {
  verticle: string;
  address: string;
}

export interface Lost {
  address: string;
  cause: 'no_consumer' | 'queue_full';
}

export interface Served {
  verticle: string;
  req: {
    readonly method: string;
    readonly path: string;
    readonly scheme: string;
    readonly route: string | undefined;
    header(name: string): string | undefined;
  };
  res: {
    readonly statusCode: number;
    readonly headersSent: boolean;
    onDone(listener: (complete: boolean) => void): unknown;
  };
}

export interface Called {
  verticle: string;
  method: string;
  url: URL;
}

export interface Queried {
  verticle: string;
  system: 'postgresql' | 'sqlite';
  /** The statement without its parameters. Its text may hold literals. */
  sql: string;
}

export interface Attempted {
  verticle: string;
  queue: string;
  id: string;
  attempt: number;
}

/** Counts one verticle's traffic at one address. The bus calls it directly: an `Around` costs as much as a message. */
export interface BusMeter {
  posted(kind: Posted['kind']): void;
  now(): number;
  /** A request has its reply, or has failed. `sentAt` is what `now` gave. */
  settled(sentAt: number): void;
  failed(error: unknown): void;
  delivered(): void;
  handlerThrew(): void;
}

/** `null` for an address that is not watched. */
export type BusMeters = (address: string) => BusMeter | null;

interface Subjects {
  post: Posted;
  deliver: Delivered;
  lose: Lost;
  serve: Served;
  call: Called;
  query: Queried;
  attempt: Attempted;
}

/** Where telemetry watches a thread's work. While it is off, each place costs one check. */
export class Probes {
  post: Around<Posted> | undefined = undefined;
  deliver: Around<Delivered> | undefined = undefined;
  lose: Around<Lost> | undefined = undefined;
  serve: Around<Served> | undefined = undefined;
  call: Around<Called> | undefined = undefined;
  query: Around<Queried> | undefined = undefined;
  attempt: Around<Attempted> | undefined = undefined;
  busMeters: ((verticle: string) => BusMeters) | undefined = undefined;
  log: ((line: string) => void) | undefined = undefined;

  /** It stays for the life of the thread. */
  add<Name extends keyof Subjects>(name: Name, probe: Around<Subjects[Name]>): void {
    const probes = this as Record<Name, Around<Subjects[Name]> | undefined>;
    const inner = probes[name];
    probes[name] = inner ? (subject, work) => probe(subject, () => inner(subject, work)) : probe;
  }
}

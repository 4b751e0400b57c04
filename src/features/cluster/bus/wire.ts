import type { ConsumerChange } from '../../../core/runtime/index.js';

/** docs/cluster-wire.md describes this version. */
export const WIRE_VERSION = 1;
export const NEWLINE = 10;

export const Flag = { NONE: 0, ACKNOWLEDGE: 1, RESEND: 2 } as const;

/** The first line of a packet. `to` is 0 until the other side's session is known. */
export type Header = [
  version: number,
  node: string,
  from: number,
  to: number,
  seq: number,
  ack: number,
  flag: number,
];

export interface Heartbeat {
  version: number;
  node: string;
  /** Only in the answer to a node that has just connected. */
  knows?: string[];
}

/** A node of the cluster. */
export interface NodeInfo {
  /** New at each start. */
  id: string;
  hostname: string;
  pid: number;
  /** In milliseconds since 1970. */
  startedAt: number;
}

type WireChange =
  | [type: 'add', thread: number, id: number, address: string, maxQueued: number, note?: string]
  | [type: 'remove', thread: number, id: number]
  | [type: 'lost', thread: number];

/** A line of the stream between two nodes that is not frames. */
export type Line =
  | [type: 'hello', info: NodeInfo, consumers: WireChange[]]
  | [type: 'consumers', changes: WireChange[]]
  | [type: 'bye'];

/** Starts a line of frames: the numbers of the two threads. */
export const THREADS: RegExp = /^(\d{1,9}) (\d{1,9}) /;

export const threadOf = (host: string): number => Number(host.slice(host.lastIndexOf(':') + 1));
export const isNodeId = (id: unknown): id is string =>
  typeof id === 'string' && /^[\w-]{1,64}$/.test(id);
const isCount = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0;

function check(sound: boolean, what: string): void {
  if (!sound) throw new SyntaxError(`${what} is malformed`);
}

function checkVersion(version: unknown): void {
  if (version === WIRE_VERSION) return;
  throw new SyntaxError(`it has wire version ${version}, and this node speaks ${WIRE_VERSION}`);
}

export function readHeartbeat(text: string): Heartbeat {
  const heartbeat: Heartbeat = JSON.parse(text);
  checkVersion(heartbeat.version);
  check(isNodeId(heartbeat.node) && (heartbeat.knows ?? []).every(isNodeId), 'a heartbeat');
  return heartbeat;
}

export function readPacket(data: Uint8Array): [Header, Buffer] {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const end = bytes.indexOf(NEWLINE);
  const header: Header = JSON.parse(bytes.toString('utf8', 0, end));
  checkVersion(header[0]);
  check(header.length >= 7 && isNodeId(header[1]) && header.slice(2, 7).every(isCount), 'a header');
  return [header, bytes.subarray(end + 1)];
}

export function writeChange(change: ConsumerChange): WireChange {
  if (change.type === 'lost') return ['lost', threadOf(change.host)];
  if (change.type === 'remove') return ['remove', threadOf(change.host), change.id];
  const { host, id, address, maxQueued, note } = change.consumer;
  return note === undefined
    ? ['add', threadOf(host), id, address, maxQueued]
    : ['add', threadOf(host), id, address, maxQueued, note];
}

export function readChange(change: WireChange, hostOf: (thread: number) => string): ConsumerChange {
  check(isCount(change[1]), 'a thread');
  const host = hostOf(change[1]);
  if (change[0] === 'lost') return { type: 'lost', host };
  check(isCount(change[2]), 'a consumer');
  if (change[0] === 'remove') return { type: 'remove', host, id: change[2] };
  const [type, , id, address, maxQueued, note] = change;
  const texts = typeof address === 'string' && typeof (note ?? '') === 'string';
  check(type === 'add' && texts && isCount(maxQueued), 'a consumer');
  return {
    type,
    consumer: { host, id, address, maxQueued, local: false, note: note ?? undefined },
  };
}

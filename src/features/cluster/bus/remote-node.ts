import type { HostId } from '../../../core/bus/index.js';
import type { ClusterNode, ConsumerChange } from '../../../core/runtime/index.js';
import { type ChannelEnds, ReliableChannel } from './channel.js';
import { type Line, type NodeInfo, readChange, THREADS, threadOf, writeChange } from './wire.js';

/** What may wait for one node. Past it, the session ends as if the node had died. */
export const MAX_BUFFERED_BYTES: number = 256 * 1024 * 1024;

export interface RemoteNodeEnds extends Omit<ChannelEnds, 'receive'> {
  joined(): void;
  saidBye(): void;
}

/** One session with another node: its consumers, and the traffic between its threads and ours. */
export class RemoteNode {
  readonly channel: ReliableChannel;
  /** What this node's threads call it. A later session with the same node has another name. */
  readonly name: string;
  /** Known once it has said hello. */
  info: NodeInfo | undefined;
  heardAt: number = performance.now();
  /** It has missed a heartbeat, so nobody waits for it. */
  silent = false;
  /** The addresses of each of its threads, by consumer. */
  readonly #threads = new Map<HostId, Map<number, string>>();
  readonly #waiting = new Set<() => void>();

  constructor(
    readonly id: string,
    session: number,
    private readonly node: ClusterNode,
    private readonly around: RemoteNodeEnds,
  ) {
    this.name = `${id}/${session}`;
    const ends = { ...around, receive: (text: string) => this.#receive(text) };
    this.channel = new ReliableChannel(session, ends, MAX_BUFFERED_BYTES);
  }

  addresses(): string[] {
    return [...this.#threads.values()].flatMap((consumers) => [...consumers.values()]);
  }

  greet(info: NodeInfo): void {
    const all = this.node.consumers().map((consumer) => writeChange({ type: 'add', consumer }));
    this.say(['hello', info, all]);
  }

  say(line: Line): void {
    this.channel.write(JSON.stringify(line));
  }

  send(from: HostId, to: HostId, frames: string): void {
    const lost = (unsent: boolean): void => {
      if (unsent) this.node.giveBack(from, to, frames);
    };
    if (!this.#threads.has(to)) lost(true);
    else this.channel.write(`${threadOf(from)} ${threadOf(to)} ${frames}`, { lost });
  }

  /** Resolves once it has read all that was written so far, or is no longer waited for. */
  caughtUp(): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        this.#waiting.delete(done);
        resolve();
      };
      this.#waiting.add(done);
      this.channel.confirm({ arrived: done, lost: done });
    });
  }

  stopWaiting(): void {
    for (const done of this.#waiting) done();
  }

  /** Its consumers go first, so that what comes back is not sent to it again. */
  close(final: boolean): void {
    const consumers = [...this.#threads].flatMap(([host, addresses]) =>
      [...addresses.keys()].map((id) => ({ type: 'remove' as const, host, id })),
    );
    this.node.apply(consumers);
    this.channel.close(final);
    this.node.apply([...this.#threads.keys()].map((host) => ({ type: 'lost', host })));
  }

  readonly #hostOf = (thread: number): HostId => {
    const host = `${this.name}:${thread}`;
    if (!this.#threads.has(host)) this.#threads.set(host, new Map());
    return host;
  };

  #receive(text: string): void {
    const [head, from, to] = THREADS.exec(text) ?? [];
    if (head) {
      this.node.deliver(
        this.#hostOf(Number(from)),
        `${this.node.id}:${to}`,
        text.slice(head.length),
      );
      return;
    }
    const line: Line = JSON.parse(text);
    if (line[0] === 'consumers') {
      this.#apply(line[1].map((change) => readChange(change, this.#hostOf)));
    } else if (line[0] === 'hello') {
      this.#apply(line[2].map((change) => readChange(change, this.#hostOf)));
      const { hostname, pid, startedAt } = line[1];
      this.info = { id: this.id, hostname, pid, startedAt };
      this.around.joined();
    } else if (line[0] === 'bye') this.around.saidBye();
  }

  #apply(changes: ConsumerChange[]): void {
    for (const change of changes) {
      if (change.type === 'add') {
        const { host, id, address } = change.consumer;
        this.#threads.get(host)?.set(id, address);
      } else if (change.type === 'remove') this.#threads.get(change.host)?.delete(change.id);
      else this.#threads.delete(change.host);
    }
    this.node.apply(changes);
  }
}

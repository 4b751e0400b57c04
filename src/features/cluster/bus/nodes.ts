import { EventEmitter, once } from 'node:events';
import type { Msg } from '@nats-io/transport-node';
import { messageOf } from '../../../base/errors/index.js';
import { warningLimiter } from '../../../base/util/index.js';
import { type HostId, nodeOf } from '../../../core/bus/index.js';
import type { ClusterNode, ConsumerChange } from '../../../core/runtime/index.js';
import { type NatsLink, TICK } from '../link/nats-link.js';
import { type ClusterEvent, describeThisNode, EVENTS } from '../status.js';
import { MAX_BUFFERED_BYTES, RemoteNode } from './remote-node.js';
import {
  type Heartbeat,
  type NodeInfo,
  readHeartbeat,
  readPacket,
  WIRE_VERSION,
  writeChange,
} from './wire.js';

const HEARTBEAT_PERIOD = 1000;
/** The share of `nodeTimeout` after which nobody waits for a node. */
const SILENT = 0.4;
const MAX_NODES = 1000;

/** The other nodes: it finds them by their heartbeats, and gives up those that fall silent. */
export class Nodes {
  readonly #self: NodeInfo;
  readonly #prefix: string;
  readonly #remotes = new Map<string, RemoteNode>();
  readonly #changes = new EventEmitter();
  readonly #timers: NodeJS.Timeout[] = [];
  /** Addresses of nodes that were given up while the link was down. */
  readonly #stranded = new Set<string>();
  #lastSession = 0;
  readonly #mayWarn = warningLimiter();
  #leaving = false;

  constructor(
    private readonly link: NatsLink,
    private readonly node: ClusterNode,
  ) {
    this.#self = describeThisNode(node.id);
    this.#prefix = `verticle.${link.settings.name}`;
    link.subscribe(`${this.#prefix}.node.${node.id}`, (message) => this.#onPacket(message));
    link.subscribe(`${this.#prefix}.nodes`, (message) => this.#onHeartbeat(message));
    link.on('up', () => this.#onLink(true));
    link.on('down', () => this.#onLink(false));
    link.on('alive', (sentAt) => this.#judge(sentAt));
  }

  /** This node first. */
  list(): NodeInfo[] {
    return [this.#self, ...[...this.#remotes.values()].flatMap(({ info }) => info ?? [])];
  }

  /** Resolves once this node and those that are there already know each other. */
  async start(): Promise<void> {
    const { connection, settings } = this.link;
    const beat = Math.min(HEARTBEAT_PERIOD, settings.nodeTimeout / 4);
    this.#timers.push(
      setInterval(() => this.#beat(), beat),
      setInterval(() => this.#tick(), TICK),
    );
    if (!connection) return this.node.setLink(false, []);
    const timeout = Math.ceil(settings.nodeTimeout * SILENT);
    try {
      const answer = await connection.request(`${this.#prefix}.nodes`, this.#heartbeat(), {
        timeout,
      });
      const { node, knows = [] } = readHeartbeat(answer.string());
      const expected = [node, ...knows].filter((id) => id !== this.node.id);
      const signal = AbortSignal.timeout(timeout);
      while (!expected.every((id) => this.#remotes.get(id)?.info)) {
        await once(this.#changes, 'join', { signal });
      }
    } catch {
      // This is the first node, or another is silent. Late ones are found by their heartbeats.
    }
    await this.sync();
  }

  send(from: HostId, to: HostId, frames: string): void {
    const remote = this.#remotes.get(to.slice(0, to.indexOf('/')));
    if (remote?.name !== nodeOf(to)) {
      this.node.giveBack(from, to, frames);
      return;
    }
    remote.send(from, to, frames);
    if (remote.channel.buffered > MAX_BUFFERED_BYTES) {
      this.#drop(remote, `over ${MAX_BUFFERED_BYTES} bytes wait for it`);
    }
  }

  announce(changes: ConsumerChange[]): void {
    const written = changes.map(writeChange);
    for (const remote of this.#remotes.values()) remote.say(['consumers', written]);
  }

  async sync(): Promise<void> {
    if (!this.link.connection) return;
    const awake = [...this.#remotes.values()].filter(({ silent }) => !silent);
    await Promise.all(awake.map((remote) => remote.caughtUp()));
  }

  async leave(): Promise<void> {
    this.#leaving = true;
    for (const remote of this.#remotes.values()) {
      remote.channel.stopReading();
      remote.say(['bye']);
    }
    await this.sync();
  }

  close(): void {
    this.#leaving = true;
    for (const timer of this.#timers) clearInterval(timer);
  }

  #heartbeat(knows?: string[]): string {
    return JSON.stringify({ version: WIRE_VERSION, node: this.node.id, knows } satisfies Heartbeat);
  }

  #beat(): void {
    if (!this.#leaving) this.link.publish(`${this.#prefix}.nodes`, this.#heartbeat());
  }

  #tick(): void {
    const { connection, since, settings } = this.link;
    const remotes = [...this.#remotes.values()];
    if (connection) for (const { channel } of remotes) channel.tick();
    else if (remotes.length > 0 && performance.now() - since > settings.outageTimeout) {
      for (const address of remotes.flatMap((remote) => remote.addresses()))
        this.#stranded.add(address);
      this.node.setLink(false, [...this.#stranded]);
      for (const remote of remotes) this.#drop(remote, 'the link to NATS is down');
    }
  }

  /** Silence counts only while the link is known to work, so a node that is cut off blames nobody. */
  #judge(now: number): void {
    const { since, settings } = this.link;
    for (const remote of [...this.#remotes.values()]) {
      const silence = now - Math.max(remote.heardAt, since);
      remote.silent = silence > settings.nodeTimeout * SILENT;
      if (remote.silent) remote.stopWaiting();
      if (silence > settings.nodeTimeout)
        this.#drop(remote, `silent for ${Math.round(silence)} ms`);
    }
    if (this.#stranded.size > 0 && now - since > settings.nodeTimeout) {
      this.#stranded.clear();
      this.node.setLink(true, []);
    }
  }

  #onLink(up: boolean): void {
    if (!up) for (const remote of this.#remotes.values()) remote.stopWaiting();
    if (this.#leaving) return;
    this.node.setLink(up, [...this.#stranded]);
    this.#emit({ type: 'link', link: up ? 'up' : 'down' });
    this.#beat();
  }

  #onHeartbeat(message: Msg): void {
    try {
      const remote = this.#remote(readHeartbeat(message.string()).node);
      if (!remote) return;
      remote.heardAt = performance.now();
      remote.silent = false;
      if (!message.reply) return;
      const awake = [...this.#remotes.values()].filter(({ silent, info }) => info && !silent);
      this.link.publish(message.reply, this.#heartbeat(awake.map(({ id }) => id)));
    } catch (error) {
      this.#ignore(message, error);
    }
  }

  #onPacket(message: Msg): void {
    let remote: RemoteNode | undefined;
    try {
      const [header, bytes] = readPacket(message.data);
      remote = this.#remote(header[1]);
      if (remote?.channel.supersededBy(header)) {
        this.#drop(remote, 'it had given this node up');
        remote = this.#remote(header[1]);
      }
      if (remote?.channel.take(header, bytes)) remote.heardAt = performance.now();
    } catch (error) {
      if (remote) this.#drop(remote, `what it sent cannot be read: ${messageOf(error)}`);
      else this.#ignore(message, error);
    }
  }

  #remote(id: string): RemoteNode | undefined {
    const known = this.#remotes.get(id);
    if (known || this.#leaving || id === this.node.id) return known;
    if (this.#remotes.size >= MAX_NODES)
      throw new RangeError(`there are ${MAX_NODES} nodes already`);
    const { link } = this;
    const subject = `${this.#prefix}.node.${id}`;
    const remote: RemoteNode = new RemoteNode(id, ++this.#lastSession, this.node, {
      node: this.node.id,
      maxPayload: () => (link.connection ? link.maxPayload : 0),
      transmit: (packet) => link.publish(subject, packet),
      joined: () => {
        this.node.log.info(`Node ${id} has joined`);
        this.#emit({ type: 'join', node: remote.info as NodeInfo });
      },
      saidBye: () => this.#drop(remote),
    });
    this.#remotes.set(id, remote);
    remote.greet(this.#self);
    remote.channel.tick();
    return remote;
  }

  /** With no `trouble`, the node has stopped cleanly. */
  #drop(remote: RemoteNode, trouble?: string): void {
    const { id, info } = remote;
    if (this.#remotes.get(id) !== remote) return;
    this.#remotes.delete(id);
    remote.close(trouble === undefined);
    if (trouble) this.node.log[info ? 'warn' : 'debug'](`Node ${id} is lost: ${trouble}`);
    else this.node.log.info(`Node ${id} has left`);
    if (info) this.#emit({ type: 'leave', node: info, reason: trouble ? 'lost' : 'stopped' });
  }

  #emit(event: ClusterEvent): void {
    this.#changes.emit(event.type);
    this.node.emit(EVENTS, event);
  }

  #ignore({ subject }: Msg, error: unknown): void {
    if (this.#mayWarn()) this.node.log.warn(`Ignored a message on ${subject}: ${messageOf(error)}`);
  }
}

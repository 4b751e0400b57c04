import { jsonForm } from '../../base/address/index.js';
import { identityOf, LOGIN_ENDED_CLOSE, type User } from '../../base/identity/index.js';
import { type BusMessage, noHandlers, receiverLost } from '../../core/bus/index.js';
import {
  type ChannelListener,
  type ClientChannel,
  clientTooSlow,
  EncodedMessage,
} from '../sockjs/index.js';
import type { Bridge } from './bridge.js';
import type { Refusal } from './frame-format.js';
import { PendingReplies } from './pending-replies.js';
import { ReceiveEvent } from './receive-event.js';
import type { CompiledRule } from './rules.js';
import { type MaybePromise, SerialQueue, then } from './serial-queue.js';
import type { SharedConsumer } from './shared-consumer.js';
import type { BridgeEvent, BridgeSocket, Frame } from './types.js';

/** Reading stops while frames of this many bytes wait for a hook or for the bus. */
const MAX_WAITING_BYTES = 64 * 1024;
/** What a waiting frame costs beyond its text, so that empty ones count too. */
const FRAME_OVERHEAD = 128;
/** Silence is counted in half timeouts, of which the first may have only just begun. */
const PROBE_AT = 3;
const IDLE_AT = 4;

type WithoutSocket<Event> = Event extends unknown ? Omit<Event, 'socket'> : never;

/** One client of a bridge. Frames keep their order in each direction, however long a hook takes. */
export class BridgeConnection implements ChannelListener {
  /** Who is logged in, until that login ends. */
  user: User | undefined;
  readonly consumers: Map<string, SharedConsumer> = new Map();
  /** The client's requests that wait for their reply. */
  requests: Set<Promise<void>> | undefined;
  pendingReplies: PendingReplies | undefined;
  /** Sends that the bus has not queued yet. */
  sending = 0;
  closed = false;
  /** Idle checks since the last sign of life. */
  #silence = 0;
  #unwatchLogin: (() => void) | undefined;
  readonly #incoming: SerialQueue;
  #outgoing: SerialQueue | undefined;
  #socket: BridgeSocket | undefined;
  #admitted = false;
  /** The client closes by itself when it is told to move, so that no frame crosses the close. */
  #movable = false;
  #gone: Promise<void> | undefined;
  #onGone: (() => void) | undefined;

  constructor(
    readonly bridge: Bridge,
    readonly channel: ClientChannel,
    private readonly handleFrame: (connection: BridgeConnection, text: string) => unknown,
  ) {
    this.#incoming = new SerialQueue(bridge.report, () => channel.resume());
    channel.listener = this;
    bridge.connections.add(this);
    const { user } = channel.client;
    if (user && !this.logIn(user) && bridge.options.closeOnLoginEnd) this.#loginEnded();
    this.#ask({ type: 'SOCKET_CREATED' }, (allowed) => {
      this.#admitted = allowed;
      if (!allowed) this.socket.close();
    });
  }

  /** What the hook sees of it. */
  get socket(): BridgeSocket {
    this.#socket ??= socketOf(this);
    return this.#socket;
  }

  /** With no hook, no `socket` is made. */
  allows(event: WithoutSocket<BridgeEvent>): MaybePromise<boolean> {
    return !this.bridge.options.hook || this.bridge.allows({ ...event, socket: this.socket });
  }

  onMessage(data: string | Buffer): void {
    this.#silence = 0;
    this.bridge.counts.received++;
    const handle = (): unknown => this.#admitted && this.handleFrame(this, data.toString());
    this.#incoming.run(handle, data.length + FRAME_OVERHEAD);
    if (this.#incoming.size > MAX_WAITING_BYTES) this.channel.pause();
  }

  onAlive(): void {
    this.#silence = 0;
  }

  markMovable(): void {
    if (this.#gone && !this.#movable) this.write({ type: 'move' });
    this.#movable = true;
  }

  onStopping(): Promise<unknown> {
    if (!this.#movable) return this.#finished();
    if (!this.#gone) this.write({ type: 'move' });
    return this.#closing();
  }

  onEnd(): Promise<unknown> {
    this.#incoming.run(() => {
      this.#drop([...this.consumers.keys()]);
      this.pendingReplies?.close();
    });
    return this.#finished();
  }

  onClose(error: Error | undefined): void {
    const { bridge } = this;
    this.closed = true;
    this.#onGone?.();
    bridge.connections.delete(this);
    this.#unwatchLogin?.();
    this.#drop([...this.consumers.keys()]);
    // Behind the frames that arrived before, which may hold the last replies.
    this.#incoming.run(() => this.pendingReplies?.close());
    if (error) bridge.ctx.log.debug({ err: error }, 'A client of a bridge was closed');
    if (error) this.#ask({ type: 'SOCKET_ERROR', error });
    this.#ask({ type: 'SOCKET_CLOSED' });
  }

  /** Runs twice in each `pingTimeout`. A silent client is probed, and then closed if the hook agrees. */
  checkIdle(): void {
    // One whose frames wait for a hook may be unread, not silent.
    if (this.#incoming.busy) return;
    if (++this.#silence === PROBE_AT) this.channel.probe();
    if (this.#silence < IDLE_AT) return;
    this.#silence = PROBE_AT - 1;
    this.#ask({ type: 'SOCKET_IDLE' }, (allowed) =>
      allowed ? this.channel.close(1001, 'Session expired') : this.refuse('rejected'),
    );
  }

  denial(rule: CompiledRule | undefined): Refusal | undefined {
    if (!rule) return 'access_denied';
    if (!rule.login) return undefined;
    if (!this.user) return 'not_logged_in';
    try {
      const allowed = rule.authority === undefined || this.user.has(rule.authority) === true;
      return allowed ? undefined : 'access_denied';
    } catch (error) {
      this.bridge.report(error);
      return 'auth_error';
    }
  }

  /** Why none of an address's rules can let anything reach this client, if that is so. */
  denialOfAll(rules: readonly CompiledRule[]): Refusal | undefined {
    const denials = rules.map((rule) => this.denial(rule));
    return denials.includes(undefined) ? undefined : (denials[0] ?? 'access_denied');
  }

  leave(address: string): boolean {
    this.consumers.get(address)?.remove(this);
    return this.consumers.delete(address);
  }

  /** False, with nothing changed, if this login is over already. */
  logIn(user: User): boolean {
    const { expiresAt = Infinity } = identityOf(user);
    if ((user as { signal?: AbortSignal }).signal?.aborted || expiresAt <= Date.now()) return false;
    this.logOut();
    this.user = user;
    if (this.closed) return true;
    this.#unwatchLogin = this.bridge.logins.watch(user, () => this.#loginEnded());
    return true;
  }

  logOut(): void {
    this.#unwatchLogin?.();
    this.user = this.#unwatchLogin = undefined;
  }

  #loginEnded(): void {
    this.logOut();
    this.refuse('login_ended', { unregistered: this.dropForbidden(true) });
    if (this.bridge.options.closeOnLoginEnd) this.channel.close(...LOGIN_ENDED_CLOSE);
  }

  /** Ends and names the registrations that the user may not have, or that needed a login which is over. */
  dropForbidden(loginIsOver: boolean): string[] {
    const forbidden = [...this.consumers.values()].filter(({ rules }) =>
      loginIsOver ? rules.every(({ login }) => login) : this.denialOfAll(rules),
    );
    return this.#drop(forbidden.map(({ address }) => address));
  }

  /** Hands the client a message that is for it alone, with a reply address if one is wanted. */
  deliver(frame: Frame, message: BusMessage): void {
    if (message.expectsReply) {
      if (this.closed) {
        message.reject(receiverLost(message.address, 'disconnected'));
        return;
      }
      this.pendingReplies ??= new PendingReplies(this.bridge);
      frame.replyAddress = this.pendingReplies.add(message);
      if (!frame.replyAddress) return;
    }
    this.receive(new EncodedMessage(JSON.stringify(frame), true), frame.replyAddress);
  }

  /** Sends a message of the bus, if the hook agrees. */
  receive(encoded: EncodedMessage, replyAddress?: string): void {
    const { bridge, channel } = this;
    bridge.counts.delivered++;
    if (!bridge.options.hook) {
      channel.send(encoded);
      return;
    }
    const event = new ReceiveEvent(this.socket, encoded);
    const finish = (allowed: boolean): void => {
      if (allowed) channel.send(event.outcome());
      else if (replyAddress) {
        const message = this.pendingReplies?.take(replyAddress);
        message?.reject(noHandlers(message.address));
      }
    };
    const ask = (): unknown => this.closed || then(bridge.allows(event), finish);
    this.#inOrder(ask, encoded.data.length);
  }

  write(frame: object): void {
    const encoded = new EncodedMessage(JSON.stringify(frame), true);
    this.#inOrder(() => this.channel.send(encoded), encoded.data.length);
  }

  refuse(why: Refusal, details?: object): void {
    const frame = this.bridge.format.refusal(why);
    if (!frame) return;
    this.bridge.counts.refused++;
    this.write({ ...frame, ...details });
  }

  /** Asks the hook, behind the frames that have arrived. */
  #ask(event: WithoutSocket<BridgeEvent>, next = (_allowed: boolean): void => {}): void {
    this.#incoming.run(() => then(this.allows(event), next));
  }

  #closing(): Promise<void> {
    this.#gone ??= new Promise((resolve) => {
      this.#onGone = resolve;
    });
    return this.#gone;
  }

  #finished(): Promise<void> {
    return Promise.race([this.#answered(), this.#closing()]);
  }

  /** Resolves when the requests that have arrived are answered. */
  async #answered(): Promise<void> {
    await new Promise((resolve) => this.#incoming.run(() => resolve(undefined)));
    await Promise.all(this.requests ?? []);
    await new Promise((resolve) => this.#inOrder(() => resolve(undefined), 0));
  }

  #inOrder(task: () => unknown, size: number): void {
    const { maxBufferedBytes } = this.bridge.limits;
    this.#outgoing ??= new SerialQueue(this.bridge.report);
    if (this.#outgoing.size > maxBufferedBytes)
      this.channel.destroy(clientTooSlow(maxBufferedBytes));
    else this.#outgoing.run(task, size + FRAME_OVERHEAD);
  }

  #drop(addresses: string[]): string[] {
    for (const address of addresses) {
      this.leave(address);
      this.#ask({ type: 'UNREGISTER', frame: { type: 'unregister', address } });
    }
    return addresses;
  }
}

function socketOf(connection: BridgeConnection): BridgeSocket {
  const { channel } = connection;
  return {
    ...channel.client,
    get user(): User | undefined {
      return connection.user;
    },
    write: (frame) => connection.write(jsonForm(frame) as object),
    close: () => channel.close(3000, 'Go away!'),
  };
}

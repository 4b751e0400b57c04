import { jsonForm } from '../../base/address/index.js';
import { LOGIN_ENDED_CLOSE, type User } from '../../base/identity/index.js';
import { type BusMessage, noHandlers, receiverLost } from '../../core/bus/index.js';
import { type Channel, type ChannelListener, clientTooSlow, Parcel } from '../sockjs/index.js';
import type { Bridge } from './bridge.js';
import type { Refusal } from './dialect.js';
import { handleFrame } from './frames.js';
import { Login } from './login.js';
import { Questions } from './questions.js';
import { ReceiveEvent } from './receive-event.js';
import { denialOf, type Permit } from './rules.js';
import { Sequence, then } from './sequence.js';
import type { Topic } from './topic.js';
import type { BridgeEvent, BridgeSocket, Frame } from './types.js';

/** Reading stops while frames of this many bytes wait for a hook or for the bus. */
const MAX_WAITING_BYTES = 64 * 1024;
/** What a waiting frame costs beyond its text, so that empty ones count too. */
const FRAME_OVERHEAD = 128;

/** One client of a bridge. Frames keep their order in each direction, however long a hook takes. */
export class Connection implements ChannelListener {
  readonly login: Login = new Login(this);
  readonly topics: Map<string, Topic> = new Map();
  /** The client's requests that wait for their reply. */
  requests: Set<Promise<void>> | undefined;
  questions: Questions | undefined;
  /** Sends that the bus has not queued yet. */
  sending = 0;
  /** Idle checks since the last sign of life. */
  silence = 0;
  closed = false;
  readonly #incoming: Sequence;
  #outgoing: Sequence | undefined;
  #socket: BridgeSocket | undefined;
  #admitted = false;
  /** The client closes by itself when it is told to move, so that no frame crosses the close. */
  #movable = false;
  #gone: Promise<void> | undefined;
  #onGone: (() => void) | undefined;

  constructor(
    readonly bridge: Bridge,
    readonly channel: Channel,
  ) {
    this.#incoming = new Sequence(bridge.report, () => channel.resume());
  }

  /** What the hook sees of it. */
  get socket(): BridgeSocket {
    this.#socket ??= socketOf(this);
    return this.#socket;
  }

  get busy(): boolean {
    return this.#incoming.busy;
  }

  start(): void {
    const { user } = this.channel.peer;
    if (user && !this.login.begin(user) && this.bridge.options.closeOnLoginEnd) this.loginEnded();
    this.#admitted = !this.bridge.options.hook;
    if (this.#admitted) return;
    this.#incoming.run(() =>
      then(this.bridge.allows({ type: 'SOCKET_CREATED', socket: this.socket }), (allowed) => {
        this.#admitted = allowed;
        if (!allowed) this.socket.close();
      }),
    );
  }

  onMessage(data: string | Buffer): void {
    this.silence = 0;
    this.bridge.counts.received++;
    const handle = (): unknown => this.#admitted && handleFrame(this, data.toString());
    this.#incoming.run(handle, data.length + FRAME_OVERHEAD);
    if (this.#incoming.size > MAX_WAITING_BYTES) this.channel.pause();
  }

  onAlive(): void {
    this.silence = 0;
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
      this.#drop([...this.topics.keys()]);
      this.questions?.close();
    });
    return this.#finished();
  }

  onClose(error: Error | undefined): void {
    const { bridge } = this;
    this.closed = true;
    this.#onGone?.();
    bridge.connections.delete(this);
    this.login.unwatch();
    this.#drop([...this.topics.keys()]);
    // Behind the frames that arrived before, which may hold the last replies.
    this.#incoming.run(() => this.questions?.close());
    if (error) bridge.ctx.log.debug({ err: error }, 'A client of a bridge was closed');
    if (!bridge.options.hook) return;
    const { socket } = this;
    const tell = (event: BridgeEvent): void => this.#incoming.run(() => bridge.allows(event));
    if (error) tell({ type: 'SOCKET_ERROR', socket, error });
    tell({ type: 'SOCKET_CLOSED', socket });
  }

  /** Asks the hook, and closes. */
  idle(): void {
    this.#incoming.run(() =>
      then(this.bridge.allows({ type: 'SOCKET_IDLE', socket: this.socket }), (allowed) => {
        if (allowed) this.channel.close(1001, 'Session expired');
        else this.refuse('rejected');
      }),
    );
  }

  denial(permit: Permit | undefined): Refusal | undefined {
    try {
      return denialOf(permit, this.login.user);
    } catch (error) {
      this.bridge.report(error);
      return 'auth_error';
    }
  }

  /** Why none of an address's rules can let anything reach this client, if that is so. */
  denialOfAll(permits: readonly Permit[]): Refusal | undefined {
    const denials = permits.map((permit) => this.denial(permit));
    return denials.includes(undefined) ? undefined : (denials[0] ?? 'access_denied');
  }

  leave(address: string): boolean {
    this.topics.get(address)?.remove(this);
    return this.topics.delete(address);
  }

  loginEnded(): void {
    this.refuse('login_ended', { unregistered: this.dropForbidden(true) });
    if (this.bridge.options.closeOnLoginEnd) this.channel.close(...LOGIN_ENDED_CLOSE);
  }

  /** Ends and names the registrations that the user may not have, or that needed a login which is over. */
  dropForbidden(loginIsOver: boolean): string[] {
    const forbidden = [...this.topics.values()].filter(({ permits }) =>
      loginIsOver ? permits.every(({ login }) => login) : this.denialOfAll(permits),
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
      this.questions ??= new Questions(this.bridge.maxHandlersPerSocket, this.bridge.replyTimeout);
      frame.replyAddress = this.questions.add(message);
      if (!frame.replyAddress) return;
    }
    this.receive(new Parcel(JSON.stringify(frame), true), frame.replyAddress);
  }

  /** Sends a message of the bus, if the hook agrees. */
  receive(parcel: Parcel, replyAddress?: string): void {
    const { bridge, channel } = this;
    bridge.counts.delivered++;
    if (!bridge.options.hook) {
      channel.send(parcel);
      return;
    }
    const event = new ReceiveEvent(this.socket, parcel);
    const finish = (allowed: boolean): void => {
      if (allowed) channel.send(event.outcome());
      else if (replyAddress) {
        const message = this.questions?.take(replyAddress);
        message?.reject(noHandlers(message.address));
      }
    };
    const ask = (): unknown => this.closed || then(bridge.allows(event), finish);
    this.#inOrder(ask, parcel.data.length);
  }

  write(frame: object): void {
    const parcel = new Parcel(JSON.stringify(frame), true);
    this.#inOrder(() => this.channel.send(parcel), parcel.data.length);
  }

  refuse(why: Refusal, details?: object): void {
    const frame = this.bridge.dialect.refusal(why);
    if (!frame) return;
    this.bridge.counts.refused++;
    this.write({ ...frame, ...details });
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
    const { report, maxBufferedBytes } = this.bridge;
    this.#outgoing ??= new Sequence(report);
    if (this.#outgoing.size > maxBufferedBytes)
      this.channel.destroy(clientTooSlow(maxBufferedBytes));
    else this.#outgoing.run(task, size + FRAME_OVERHEAD);
  }

  #drop(addresses: string[]): string[] {
    for (const address of addresses) {
      this.leave(address);
      if (!this.bridge.options.hook) continue;
      const frame = { type: 'unregister', address };
      const event: BridgeEvent = { type: 'UNREGISTER', socket: this.socket, frame };
      this.#incoming.run(() => this.bridge.allows(event));
    }
    return addresses;
  }
}

function socketOf(connection: Connection): BridgeSocket {
  const { channel, login } = connection;
  return {
    ...channel.peer,
    get user(): User | undefined {
      return login.user;
    },
    write: (frame) => connection.write(jsonForm(frame) as object),
    close: () => channel.close(3000, 'Go away!'),
  };
}

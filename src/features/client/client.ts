import { checkDuration, invalidArgument, messageOf, ReplyError } from '../../base/errors/index.js';
import { deadline } from '../../base/util/index.js';
import { clientError, errorOf } from './errors.js';
import { createMessage } from './message.js';
import { encode, ReconnectingSocket, retryDelay } from './reconnecting-socket.js';
import { Subscriptions } from './subscriptions.js';
import type {
  BusClient,
  BusState,
  ClientOptions,
  Consumer,
  ConsumerOptions,
  Frame,
  Message,
  MessageHandler,
  RequestOptions,
  SendOptions,
} from './types.js';

type Target = string | { name: string };

/** A message from its call until it is sent, or until it is answered if it is a request. */
interface Outgoing {
  readonly address: string;
  readonly text: string;
  readonly asks: boolean;
  finish(error?: unknown, reply?: Message): void;
  outcome(): Promise<unknown>;
}

/** A login is renewed when half of its time has passed, within these bounds. */
const SOONEST_RENEWAL = 250;
const LATEST_RENEWAL = 2 ** 30;

export function openClient(url: string | URL, options: ClientOptions): BusClient {
  const base = Reflect.get(globalThis, 'location')?.href;
  return new Client(new URL(url, base), options) as unknown as BusClient;
}

class Client {
  state: BusState = 'connecting';
  readonly #options: ClientOptions;
  readonly #link: ReconnectingSocket;
  readonly #subscriptions: Subscriptions;
  readonly #queued = new Map<string, Outgoing>();
  readonly #inFlight = new Map<string, Outgoing>();
  readonly #stateListeners = new Set<(state: BusState) => void>();
  readonly #errorListeners = new Set<(error: unknown) => void>();
  /** Replies and messages share the field `address`, so ours must be unlike any consumer's. */
  readonly #idPrefix = `${Math.random().toString(36).slice(2)}.`;
  #lastId = 0;
  #logins = 0;
  #loginFailures = 0;
  #renewal: ReturnType<typeof setTimeout> | undefined;

  constructor(url: URL, options: ClientOptions) {
    this.#options = options;
    this.#link = new ReconnectingSocket(url, options, {
      opened: () => this.#restore(),
      received: (frame) => this.#receive(frame),
      dropped: () => this.#drop(),
      failed: this.#report,
    });
    this.#subscriptions = new Subscriptions(this.#link, this.#report);
  }

  consumer(target: Target, handler: MessageHandler, options: ConsumerOptions = {}): Consumer {
    if (this.state === 'closed') throw closed();
    const handle = async (message: Message): Promise<void> => {
      try {
        const result = await handler(message);
        if (options.autoReply !== false) message.reply(result);
      } catch (error) {
        message.fail(-1, messageOf(error));
        this.#report(error);
      }
    };
    return this.#subscriptions.add(nameOf(target), handle, options);
  }

  send(target: Target, body: unknown, options?: SendOptions): Promise<unknown> {
    return this.#submit('send', false, target, body, options);
  }

  publish(target: Target, body: unknown, options?: SendOptions): Promise<unknown> {
    return this.#submit('publish', false, target, body, options);
  }

  request(target: Target, body?: unknown, options?: RequestOptions): Promise<unknown> {
    return this.#submit('send', true, target, body, options);
  }

  async login(): Promise<void> {
    if (this.#options.token) return this.#presentToken();
    // Cookies count only when a socket opens.
    await this.#move();
    if (this.state === 'open' || this.state === 'closed') return;
    await new Promise<void>((resolve) => {
      const stop = this.onState(() => resolve(stop()));
    });
  }

  /** Changes to a new socket and loses nothing: later messages wait, and earlier ones finish. */
  async #move(): Promise<void> {
    const link = this.#link;
    const { epoch } = link;
    if (this.state === 'open') {
      this.#enter('reconnecting');
      const outcomes = [...this.#inFlight.values()].map(({ outcome }) => outcome());
      await Promise.allSettled([...outcomes, link.control()]);
    }
    if (this.state !== 'closed' && epoch === link.epoch) link.drop();
  }

  async #presentToken(): Promise<void> {
    const link = this.#link;
    const { token } = this.#options;
    if (!token || !link.up) return;
    const turn = ++this.#logins;
    const renewIn = (ms: number): void => {
      if (turn === this.#logins) this.#renewal = setTimeout(() => this.#tryLogin(), ms);
    };
    clearTimeout(this.#renewal);
    try {
      const text = (await token()) || null;
      const answer = turn === this.#logins && (await link.control({ type: 'login', token: text }));
      if (!answer) return;
      if (answer.refused) throw errorOf(answer, 'the token');
      this.#loginFailures = 0;
      if (answer.expiresIn !== undefined) {
        renewIn(Math.min(Math.max(answer.expiresIn / 2, SOONEST_RENEWAL), LATEST_RENEWAL));
      }
    } catch (error) {
      renewIn(retryDelay(this.#options, this.#loginFailures++));
      throw error;
    }
    if (!this.#subscriptions.live) return;
    this.#subscriptions.restore();
    await link.control();
  }

  onState(listener: (state: BusState) => void): () => void {
    return listen(this.#stateListeners, listener);
  }

  onError(listener: (error: unknown) => void): () => void {
    return listen(this.#errorListeners, listener);
  }

  async close(): Promise<void> {
    const link = this.#link;
    // What was sent must arrive first: SockJS drops its own buffer on closing.
    const flushed = this.state === 'open' && link.control();
    this.#enter('closed');
    this.#subscriptions.close(closed());
    this.#abandon(closed(), this.#queued, this.#inFlight);
    await flushed;
    link.close();
  }

  #submit(
    type: string,
    asks: boolean,
    target: Target,
    body: unknown,
    { headers = {}, signal, timeout = this.#options.timeout ?? 30_000 }: RequestOptions = {},
  ): Promise<unknown> {
    const outcome: Promise<unknown> = new Promise((resolve, reject) => {
      const { maxQueued = 1000 } = this.#options;
      const address = nameOf(target);
      const id = `${this.#idPrefix}${++this.#lastId}`;
      signal?.throwIfAborted();
      if (this.state === 'closed') throw closed();
      if (this.#queued.size >= maxQueued) {
        throw clientError('QUEUE_FULL', `${maxQueued} messages wait for the link already.`);
      }
      const text = encode({ type, address, headers, body, replyAddress: asks ? id : undefined });
      const finish = (error?: unknown, reply?: Message): void => {
        this.#queued.delete(id);
        this.#inFlight.delete(id);
        cancel();
        if (error === undefined) resolve(reply);
        else reject(error);
      };
      const late = (): Error =>
        new ReplyError('TIMEOUT', `No reply from ${address} within ${timeout} ms.`);
      const limit = { timeout: asks ? checkDuration('timeout', timeout) : 0, signal };
      const cancel = deadline(limit, finish, late);
      this.#queued.set(id, { address, text, asks, finish, outcome: () => outcome });
      this.#flush();
    });
    return outcome;
  }

  #flush(): void {
    if (this.state !== 'open') return;
    for (const [id, outgoing] of this.#queued) {
      const oversize = this.#link.oversize(outgoing.text);
      if (oversize) {
        outgoing.finish(oversize);
        continue;
      }
      if (!this.#link.write(outgoing.text)) return;
      this.#queued.delete(id);
      if (outgoing.asks) this.#inFlight.set(id, outgoing);
      else outgoing.finish();
    }
  }

  async #restore(): Promise<void> {
    const link = this.#link;
    const { epoch } = link;
    await this.#tryLogin();
    if (epoch !== link.epoch) return;
    this.#subscriptions.restore();
    if (await link.control()) this.#enter('open');
  }

  #tryLogin(): Promise<void> {
    return this.#presentToken().catch(this.#report);
  }

  #drop(): void {
    const text = 'The link dropped before the reply came. Retry if the request is safe to repeat.';
    this.#subscriptions.suspend();
    this.#abandon(clientError('DISCONNECTED', text), this.#inFlight);
    if (this.state === 'open') this.#enter('reconnecting');
  }

  #abandon(error: Error, ...lists: Map<string, Outgoing>[]): void {
    this.#logins++;
    clearTimeout(this.#renewal);
    for (const list of lists) for (const outgoing of list.values()) outgoing.finish(error);
  }

  #receive(frame: Frame): void {
    const { type, address = '', refused = address, replyAddress, unregistered } = frame;
    const request = this.#inFlight.get(refused);
    if (type === 'move') void this.#move();
    else if (type === 'rec') {
      const message = createMessage(frame, request?.address ?? address, this.#link, this);
      const handlers = request ? [] : this.#subscriptions.handlersOf(address, !!replyAddress);
      for (const handle of handlers) handle(message);
      if (request) request.finish(undefined, message);
      else if (handlers.length === 0) message.fail(-1, `No handlers for address ${address}`);
    } else if (type !== 'err' || this.#subscriptions.takeRefusal(frame)) return;
    else if (request) request.finish(errorOf(frame, `a request to ${request.address}`));
    else if (unregistered) {
      this.#subscriptions.lose(unregistered);
      this.#report(clientError('LOGIN_ENDED', `The login has ended. Lost: [${unregistered}]`));
      this.login().catch(this.#report);
    } else if (!refused) this.#report(errorOf(frame, 'a message'));
  }

  #enter(state: BusState): void {
    if (this.state === 'closed') return;
    this.state = state;
    this.#flush();
    for (const listener of this.#stateListeners)
      (async () => listener(state))().catch(this.#report);
  }

  readonly #report = (error: unknown): void => {
    if (this.#errorListeners.size === 0) console.error(error);
    for (const listener of this.#errorListeners) listener(error);
  };
}

function nameOf(target: Target): string {
  const name = typeof target === 'string' ? target : target?.name;
  if (typeof name === 'string') return name;
  throw invalidArgument('An address is a string, or what address() returns.');
}

function closed(): Error {
  return clientError('CLOSED', 'The bus is closed.');
}

function listen<T>(listeners: Set<T>, listener: T): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

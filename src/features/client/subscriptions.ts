import { errorOf } from './errors.js';
import { encode, type ReconnectingSocket } from './reconnecting-socket.js';
import type { Consumer, Frame, Message, SendOptions } from './types.js';

type Handle = (message: Message) => void;

interface Subscription {
  readonly address: string;
  readonly headers: Record<string, string>;
  /** In the order of their turns. */
  readonly handlers: Set<Handle>;
  /** Told how the next registration goes. */
  readonly waiters: ((refusal?: unknown) => void)[];
  state?: 'asked' | 'registered' | undefined;
}

/** The client's consumers, and their registrations with the bridge: one for each address. */
export class Subscriptions {
  /** False while the link is down or has yet to log in. */
  live = false;
  readonly #byAddress = new Map<string, Subscription>();
  /** Registrations that await the bridge's answer, by the reply address that a refusal would name. */
  readonly #asked = new Map<string, Frame | undefined>();
  readonly #link: ReconnectingSocket;
  readonly #report: (error: unknown) => void;
  #lastId = 0;

  constructor(link: ReconnectingSocket, report: (error: unknown) => void) {
    this.#link = link;
    this.#report = report;
  }

  add(address: string, handle: Handle, { headers = {} }: SendOptions): Consumer {
    const entry: Subscription = this.#byAddress.get(address) ?? {
      address,
      headers,
      handlers: new Set(),
      waiters: [],
    };
    this.#byAddress.set(address, entry);
    entry.handlers.add(handle);
    const ready = new Promise<void>((resolve, reject) => {
      if (entry.state === 'registered') resolve();
      else entry.waiters.push((refusal) => (refusal ? reject(refusal) : resolve()));
    });
    // A refusal is reported too, so nobody has to await this.
    ready.catch(() => undefined);
    void this.#register(entry);
    const unregister = async (): Promise<void> => {
      if (!entry.handlers.delete(handle) || entry.handlers.size > 0) return;
      this.#byAddress.delete(address);
      settle(entry);
      if (!entry.state) return;
      this.#link.write(encode({ type: 'unregister', address, headers }));
      await this.#link.control();
    };
    return { address, ready, unregister };
  }

  /** A request goes to one consumer, in turn, and anything else to all. */
  handlersOf(address: string, one: boolean): Handle[] {
    const handlers = this.#byAddress.get(address)?.handlers ?? new Set();
    const chosen = [...handlers].slice(0, one ? 1 : undefined);
    if (one && handlers.delete(chosen[0] as Handle)) handlers.add(chosen[0] as Handle);
    return chosen;
  }

  /** Registers what is not registered. */
  restore(): void {
    this.live = true;
    for (const entry of this.#byAddress.values()) void this.#register(entry);
  }

  suspend(): void {
    this.live = false;
    this.lose(this.#byAddress.keys());
  }

  /** The bridge has forgotten these addresses. */
  lose(addresses: Iterable<string>): void {
    for (const address of addresses) {
      const entry = this.#byAddress.get(address);
      if (entry) entry.state = undefined;
    }
  }

  /** Says whether it is the refusal of a registration. */
  takeRefusal(frame: Frame): boolean {
    const id = frame.refused as string;
    return this.#asked.has(id) && Boolean(this.#asked.set(id, frame));
  }

  close(error: unknown): void {
    for (const entry of this.#byAddress.values()) settle(entry, error);
    this.#byAddress.clear();
  }

  async #register(entry: Subscription): Promise<void> {
    if (entry.state || !this.live) return;
    const { address, headers } = entry;
    const replyAddress = `r${++this.#lastId}`;
    entry.state = 'asked';
    this.#asked.set(replyAddress, undefined);
    this.#link.write(encode({ type: 'register', address, headers, replyAddress }));
    const answered = await this.#link.control();
    const refusal = this.#asked.get(replyAddress);
    this.#asked.delete(replyAddress);
    if (!answered || entry.state !== 'asked') return;
    const error = refusal && errorOf(refusal, `to register ${address}`);
    entry.state = error ? undefined : 'registered';
    settle(entry, error);
    if (error) this.#report(error);
  }
}

function settle({ waiters }: Subscription, refusal?: unknown): void {
  for (const tell of waiters.splice(0)) tell(refusal);
}

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReplyError } from '../../../base/errors/index.js';
import { within } from '../../../base/util/index.js';
import { type AnyContext, LoginWatch } from '../../../core/runtime/index.js';
import { Link, MESSAGE_OVERHEAD, type Receiver } from '../link.js';
import {
  type Departure,
  type HubConfig,
  type HubRequest,
  hubAddress,
  type ToEdge,
  type ToHub,
} from '../notices.js';
import { Reason } from '../reasons.js';
import type { Rules } from '../rules.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import type { Binary, Content } from '../wire/content.js';
import { logIn } from './access.js';
import { Guest } from './client.js';
import type { Policy } from './options.js';

/** Past this many bytes on their way to the hub, the clients that send most are read no further. */
const WINDOW = 512 * 1024;
const MARK_EVERY = WINDOW / 4;
const FAIR_SHARE = 16 * 1024;
/** How long a stop waits for clients to take what is queued for them, and then for the hub. */
const PATIENCE = 2000;
const RETRY_DELAY = 100;

/** The broker on one instance: it has the connections and runs the hooks, and the hub has all state. */
export class Edge implements Receiver<ToEdge> {
  link!: Link<ToHub, ToEdge>;
  /** Whether a new version serves the port, so that clients which are sent away will be back. */
  replaced = false;
  readonly logins: LoginWatch | undefined;
  readonly #guests = new Map<number, Guest>();
  readonly #ended = new AbortController();
  #open = false;
  #lastId = 0;
  #unmarked = 0;
  #onTheWay = 0;
  #round = 0;
  #paused: Guest[] = [];
  #onEmpty: (() => void) | undefined;
  #onFlushed: (() => void) | undefined;

  constructor(
    private readonly ctx: AnyContext,
    readonly policy: Policy,
    private readonly config: HubConfig,
    private readonly rules: Rules,
  ) {
    this.logins = policy.authenticate && LoginWatch.of(ctx);
  }

  async attach(): Promise<void> {
    const name = `${hubAddress(this.config.name)}.${randomUUID()}`;
    const link: Link<ToHub, ToEdge> = new Link(name, this, () => setImmediate(() => link.flush()));
    this.link = link;
    try {
      await this.ask({ type: 'attach', link: name, rules: this.rules, ...this.config });
    } catch (error) {
      link.close();
      throw error;
    }
    this.#open = true;
    this.#onTheWay = 0;
    this.ask({ type: 'watch' }, this.#ended.signal).catch(() => this.#recover());
  }

  async ask<T>(request: HubRequest, signal?: AbortSignal): Promise<T> {
    const options = { localOnly: true, signal, ...(signal && { timeout: 0 }) };
    try {
      return (await this.ctx.bus.request<T>(hubAddress(this.config.name), request, options)).body;
    } catch (error) {
      throw (error instanceof ReplyError && error.cause) || error;
    }
  }

  async welcome(endpoint: MqttEndpoint): Promise<void> {
    const client = await logIn(this.policy, endpoint).catch((error) => {
      endpoint.reject(Reason.SERVER_UNAVAILABLE);
      throw error;
    });
    if (endpoint.connection.closed) return;
    if (typeof client === 'number') {
      const { clientId, remoteAddress } = endpoint;
      this.ctx.log.info({ clientId, remoteAddress, reason: client }, 'Refused an MQTT client');
      endpoint.reject(client);
    } else if (this.#open) {
      const id = ++this.#lastId;
      this.#guests.set(id, new Guest(this, id, endpoint, client));
    } else endpoint.dismiss(true);
  }

  depart(guest: Guest, departure: Departure): void {
    this.link.notice(guest.id, departure);
    this.#guests.delete(guest.id);
    if (this.#guests.size === 0) this.#onEmpty?.();
  }

  /** Counts what a client has just sent to the hub. */
  charge(guest: Guest, size: number): void {
    const bytes = size + MESSAGE_OVERHEAD;
    this.#onTheWay += bytes;
    this.#unmarked += bytes;
    if (this.#unmarked >= MARK_EVERY) {
      this.link.notice(0, { type: 'mark', bytes: this.#unmarked });
      this.#unmarked = 0;
    }
    if (this.#onTheWay <= WINDOW) return;
    guest.spent = (guest.round === this.#round ? guest.spent : 0) + bytes;
    guest.round = this.#round;
    if (guest.spent <= FAIR_SHARE) return;
    guest.endpoint.pause();
    this.#paused.push(guest);
  }

  message(id: number, content: Content, flags: number, expiry: number, identifiers: Binary): void {
    this.#guests.get(id)?.deliver(content, flags, expiry, identifiers);
  }

  ack(id: number, type: number, packetId: number, reason: number): void {
    this.#guests.get(id)?.endpoint.acknowledge(type as 4, packetId, reason);
  }

  notice(id: number, notice: ToEdge): void {
    if (notice.type !== 'mark') this.#guests.get(id)?.notice(notice);
    else if (notice.bytes === 0) this.#onFlushed?.();
    else {
      this.#onTheWay -= notice.bytes;
      if (this.#onTheWay > WINDOW) return;
      this.#round++;
      for (const guest of this.#paused.splice(0)) guest.endpoint.resume();
    }
  }

  /** The hub closes each client as soon as it has nothing to lose by that. */
  async leave(replaced: boolean): Promise<void> {
    this.replaced = replaced;
    this.link.notice(0, { type: 'leaving', replaced });
    if (this.#guests.size > 0) {
      await patiently((done) => {
        this.#onEmpty = done;
      });
    }
    this.#dismissAll();
    this.link.notice(0, { type: 'mark', bytes: 0 });
    await patiently((done) => {
      this.#onFlushed = done;
    });
  }

  close(): void {
    this.#ended.abort();
    this.#dismissAll();
    this.link.notice(0, { type: 'detach' });
    this.link.flush();
    this.link.close();
  }

  #dismissAll(wantedBack = this.replaced): void {
    this.#open = false;
    for (const guest of this.#guests.values()) guest.endpoint.dismiss(wantedBack);
  }

  /** The hub's thread has died. The runtime starts it again, and clients must then connect anew. */
  async #recover(): Promise<void> {
    const stopping = AbortSignal.any([this.#ended.signal, this.ctx.signal]);
    this.link.close();
    this.#dismissAll(true);
    this.#paused = [];
    this.#unmarked = 0;
    while (!this.#open && !stopping.aborted) {
      await this.attach().catch(() => sleep(RETRY_DELAY));
    }
  }
}

function patiently(wait: (done: () => void) => void): Promise<unknown> {
  return within(PATIENCE, new Promise<void>(wait));
}

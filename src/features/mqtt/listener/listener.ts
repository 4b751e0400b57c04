import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReplyError } from '../../../base/errors/index.js';
import { within } from '../../../base/util/index.js';
import { type AnyContext, LoginWatch } from '../../../core/runtime/index.js';
import { BrokerLink, MESSAGE_OVERHEAD, type Receiver } from '../link.js';
import {
  type BrokerConfig,
  type ClientDisconnect,
  type HubRequest,
  hubAddress,
  type ToBroker,
  type ToListener,
} from '../notices.js';
import { Reason } from '../reasons.js';
import type { Rules } from '../rules.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import type { Binary, Content } from '../wire/content.js';
import { logIn } from './access.js';
import { ListenerClient } from './client.js';
import type { Policy } from './options.js';

/** Past this many bytes on their way to the broker, the clients that send most are read no further. */
const WINDOW = 512 * 1024;
const MARK_EVERY = WINDOW / 4;
const FAIR_SHARE = 16 * 1024;
/** How long a stop waits for clients to take what is queued for them, and then for the broker. */
const PATIENCE = 2000;
const RETRY_DELAY = 100;

/** The broker on one instance: it has the connections and runs the hooks, and the broker has all state. */
export class BrokerListener implements Receiver<ToListener> {
  link!: BrokerLink<ToBroker, ToListener>;
  /** Whether a new version serves the port, so that clients which are sent away will be back. */
  replaced = false;
  readonly logins: LoginWatch | undefined;
  readonly #clients = new Map<number, ListenerClient>();
  readonly #ended = new AbortController();
  #open = false;
  #lastId = 0;
  #unmarked = 0;
  #onTheWay = 0;
  #round = 0;
  #paused: ListenerClient[] = [];
  #onEmpty: (() => void) | undefined;
  #onFlushed: (() => void) | undefined;

  constructor(
    private readonly ctx: AnyContext,
    readonly policy: Policy,
    private readonly config: BrokerConfig,
    private readonly rules: Rules,
  ) {
    this.logins = policy.authenticate && LoginWatch.of(ctx);
  }

  async attach(): Promise<void> {
    const name = `${hubAddress(this.config.name)}.${randomUUID()}`;
    const link: BrokerLink<ToBroker, ToListener> = new BrokerLink(name, this, () =>
      setImmediate(() => link.flush()),
    );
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

  async admit(endpoint: MqttEndpoint): Promise<void> {
    const login = await logIn(this.policy, endpoint).catch((error) => {
      endpoint.reject(Reason.SERVER_UNAVAILABLE);
      throw error;
    });
    if (endpoint.connection.closed) return;
    if (typeof login === 'number') {
      const { clientId, remoteAddress } = endpoint;
      this.ctx.log.info({ clientId, remoteAddress, reason: login }, 'Refused an MQTT client');
      endpoint.reject(login);
    } else if (this.#open) {
      const id = ++this.#lastId;
      this.#clients.set(id, new ListenerClient(this, id, endpoint, login));
    } else endpoint.dismiss(true);
  }

  depart(client: ListenerClient, disconnect: ClientDisconnect): void {
    this.link.notice(client.id, disconnect);
    this.#clients.delete(client.id);
    if (this.#clients.size === 0) this.#onEmpty?.();
  }

  /** Counts what a client has just sent to the broker. */
  charge(client: ListenerClient, size: number): void {
    const bytes = size + MESSAGE_OVERHEAD;
    this.#onTheWay += bytes;
    this.#unmarked += bytes;
    if (this.#unmarked >= MARK_EVERY) {
      this.link.notice(0, { type: 'mark', bytes: this.#unmarked });
      this.#unmarked = 0;
    }
    if (this.#onTheWay <= WINDOW) return;
    client.spent = (client.round === this.#round ? client.spent : 0) + bytes;
    client.round = this.#round;
    if (client.spent <= FAIR_SHARE) return;
    client.endpoint.pause();
    this.#paused.push(client);
  }

  message(id: number, content: Content, flags: number, expiry: number, identifiers: Binary): void {
    this.#clients.get(id)?.deliver(content, flags, expiry, identifiers);
  }

  ack(id: number, type: number, packetId: number, reason: number): void {
    this.#clients.get(id)?.endpoint.acknowledge(type as 4, packetId, reason);
  }

  notice(id: number, notice: ToListener): void {
    if (notice.type !== 'mark') this.#clients.get(id)?.notice(notice);
    else if (notice.bytes === 0) this.#onFlushed?.();
    else {
      this.#onTheWay -= notice.bytes;
      if (this.#onTheWay > WINDOW) return;
      this.#round++;
      for (const client of this.#paused.splice(0)) client.endpoint.resume();
    }
  }

  /** The broker closes each client as soon as it has nothing to lose by that. */
  async leave(replaced: boolean): Promise<void> {
    this.replaced = replaced;
    this.link.notice(0, { type: 'leaving', replaced });
    if (this.#clients.size > 0) {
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
    for (const client of this.#clients.values()) client.endpoint.dismiss(wantedBack);
  }

  /** The broker's thread has died. The runtime starts it again, and clients must then connect anew. */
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

import { within } from '../../../base/util/index.js';
import { type Lease, leaseService, reportError } from '../../../core/extend/index.js';
import { type AnyContext, LoginWatch } from '../../../core/runtime/index.js';
import type brokerService from '../broker/service.js';
import type { BrokerHello } from '../broker/service.js';
import { BrokerLink, type LinkBatch, MAX_CLIENT_NUMBER, MESSAGE_OVERHEAD } from '../link.js';
import { Reason } from '../reasons.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import { logIn } from './access.js';
import { type ClientOwner, ListenerClient } from './client.js';
import type { Policy } from './options.js';

const SERVICE = new URL('../broker/service.js', import.meta.url);
/** Past this many bytes on their way to the broker, the clients that send most are read no further. */
const WINDOW = 512 * 1024;
const SYNC_EVERY = WINDOW / 4;
const FAIR_SHARE = 16 * 1024;
/** How long a stop waits for clients to take what is queued for them, and then for the broker. */
const LEAVE_TIMEOUT = 2000;

type BrokerLease = Lease<typeof brokerService>;

/** One port of a broker on one instance. It has the connections and runs the hooks, and the broker has all state. */
export class BrokerListener implements ClientOwner {
  readonly link: BrokerLink<ListenerClient> = new BrokerLink(
    (batch) => this.#send(batch),
    setImmediate,
  );
  replaced = false;
  readonly #logins: LoginWatch | undefined;
  #lease: BrokerLease | undefined;
  #brokerDown = false;
  #stopping = false;
  #lastId = 0;
  #unsynced = 0;
  #onTheWay = 0;
  #round = 0;
  #paused: ListenerClient[] = [];
  #onEmpty: (() => void) | undefined;

  constructor(
    private readonly ctx: AnyContext,
    readonly policy: Policy,
    private readonly hello: BrokerHello,
  ) {
    this.#logins = policy.authenticate && LoginWatch.of(ctx);
  }

  async open(): Promise<void> {
    this.#lease = await leaseService<typeof brokerService>(this.ctx, SERVICE, {
      name: `mqtt ${this.hello.name}`,
      hello: () => this.hello,
      methods: { receive: this.link.receive },
      // The windows of both ends bound a batch.
      maxSendBytes: Number.MAX_SAFE_INTEGER,
      // The restarted broker knows no connection, so clients must connect anew.
      onLost: () => {
        this.#brokerDown = true;
        this.#dismissAll(true);
      },
      onRestored: () => {
        this.#brokerDown = false;
      },
    });
  }

  /** The broker outlives its listener, so one that has closed takes a lease for this alone. */
  async ask<T>(call: (lease: BrokerLease) => Promise<T>): Promise<T> {
    if (this.#lease) return call(this.#lease);
    const lease = await leaseService<typeof brokerService>(this.ctx, SERVICE, {
      name: `mqtt ${this.hello.name}`,
      hello: () => ({ ...this.hello, rules: undefined }),
    });
    return call(lease).finally(() => lease.close());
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
      return endpoint.reject(login);
    }
    if (this.#brokerDown || this.#stopping) return endpoint.dismiss(true);
    const { clients } = this.link;
    do this.#lastId = (this.#lastId % MAX_CLIENT_NUMBER) + 1;
    while (clients.has(this.#lastId));
    const id = this.#lastId;
    clients.set(id, new ListenerClient(this, id, endpoint, login));
    let unwatch: (() => void) | undefined;
    endpoint.onClose(() => {
      unwatch?.();
      clients.delete(id);
      if (clients.size === 0) this.#onEmpty?.();
    });
    unwatch =
      login.user &&
      this.#logins?.watch(login.user, () => endpoint.close(Reason.MAXIMUM_CONNECT_TIME));
  }

  charge(client: ListenerClient, size: number): void {
    const bytes = size + MESSAGE_OVERHEAD;
    this.#onTheWay += bytes;
    this.#unsynced += bytes;
    if (this.#onTheWay <= WINDOW) return;
    client.spent = (client.round === this.#round ? client.spent : 0) + bytes;
    client.round = this.#round;
    if (client.spent <= FAIR_SHARE) return;
    client.endpoint.pause();
    this.#paused.push(client);
  }

  /** The broker closes each client as soon as it has nothing to lose by that. */
  async leave(replaced: boolean): Promise<void> {
    this.replaced = replaced;
    this.link.flush();
    this.#lease?.send('leave', [replaced]).catch(this.#report);
    const empty = new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
    });
    if (this.link.clients.size > 0) await within(LEAVE_TIMEOUT, empty);
    this.#stop();
    await this.#lease?.call('sync', [], { timeout: LEAVE_TIMEOUT }).catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#stop();
    const lease = this.#lease;
    this.#lease = undefined;
    await lease?.close();
  }

  #stop(): void {
    this.#stopping = true;
    this.#dismissAll(this.replaced);
    this.link.flush();
  }

  #dismissAll(wantedBack: boolean): void {
    for (const { endpoint } of this.link.clients.values()) endpoint.dismiss(wantedBack);
  }

  async #send(batch: LinkBatch): Promise<void> {
    const sent = this.#lease?.send('receive', batch).catch(this.#report);
    if (this.#unsynced >= SYNC_EVERY) void this.#sync();
    await sent;
  }

  /** Reads on once the broker has stored what was sent so far, or has died with it. */
  async #sync(): Promise<void> {
    const bytes = this.#unsynced;
    this.#unsynced = 0;
    await this.#lease?.call('sync', [], { timeout: 0 }).catch(() => undefined);
    this.#onTheWay -= bytes;
    if (this.#onTheWay > WINDOW) return;
    this.#round++;
    for (const client of this.#paused.splice(0)) client.endpoint.resume();
  }

  readonly #report = (error: unknown): void => reportError(this.ctx, error);
}

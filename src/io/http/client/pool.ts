import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import type { Agent } from './agent.js';
import { ClientConnection } from './connection.js';
import type { RunningCall } from './running-call.js';

const TCP_KEEP_ALIVE = 60_000;

/** The connections to one origin, and the calls that wait for one. */
export class Pool {
  readonly #secure: boolean;
  readonly #host: string;
  readonly #port: number;
  readonly #name: string;
  readonly #all = new Set<ClientConnection>();
  /** The last to be used is the first to be used again, so that those not needed run out. */
  readonly #unused: ClientConnection[] = [];
  readonly waiting: Set<RunningCall> = new Set();

  constructor(
    readonly agent: Agent,
    readonly origin: string,
  ) {
    const { protocol, hostname, port } = new URL(origin);
    this.#secure = protocol === 'https:';
    this.#host = hostname.replace(/^\[|\]$/g, '');
    this.#name = isIP(this.#host) ? '' : this.#host;
    this.#port = Number(port || (this.#secure ? 443 : 80));
  }

  dispatch(call: RunningCall): void {
    const unused = this.#unused;
    const identity = this.#secure ? `${call.call.anonymous} ${this.#nameFor(call)}` : '';
    let at = call.needsNewConnection ? -1 : unused.length - 1;
    while (at >= 0 && unused[at]?.identity !== identity) at--;
    if (at >= 0) {
      (at === unused.length - 1 ? unused.pop() : unused.splice(at, 1)[0])?.take(call);
    } else if (this.#all.size < this.agent.maxConnections || unused.length > 0) {
      try {
        this.#all.add(new ClientConnection(this, identity, call));
      } catch (error) {
        call.fail(error);
        queueMicrotask(this.#advance);
      }
      if (this.#all.size > this.agent.maxConnections) unused[0]?.close();
    } else this.waiting.add(call);
  }

  release(connection: ClientConnection): void {
    this.#unused.push(connection);
    this.#advance();
  }

  remove(connection: ClientConnection): void {
    if (!this.#all.delete(connection)) return;
    const at = this.#unused.indexOf(connection);
    if (at >= 0) this.#unused.splice(at, 1);
    // Not at once: the calls that wait may be about to end too, by the same timeout or signal.
    queueMicrotask(this.#advance);
  }

  close(): void {
    for (const connection of this.#all) connection.close();
  }

  connect(
    call: RunningCall,
    callback: (length: number, bytes: Uint8Array) => boolean,
    onOpen: () => void,
  ): Socket {
    const { agent } = this;
    const options = {
      host: this.#host,
      port: this.#port,
      onread: { buffer: agent.readBuffer, callback },
    };
    let socket: Socket;
    if (this.#secure) {
      const { anonymous } = call.call;
      const servername = this.#nameFor(call);
      const key = `${this.origin} ${anonymous} ${servername}`;
      const secure = {
        ...agent.tlsFor(anonymous),
        servername,
        session: agent.sessions.get(key),
      };
      socket = connectSecurely({ ...options, ...secure }, onOpen)
        .on('session', (session) => agent.sessions.set(key, session))
        .on('error', () => agent.sessions.delete(key));
    } else socket = connect(options, onOpen);
    return socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE);
  }

  /** The name that the server's certificate must have, or nothing for its address. */
  #nameFor({ call }: RunningCall): string {
    const named = call.headers.get('host')?.[0]?.replace(/^\[.*|:\d*$/, '');
    if (named && !isIP(named)) return named;
    return (!call.anonymous && this.agent.servername) || this.#name;
  }

  readonly #advance = (): void => {
    const { waiting, agent } = this;
    while (waiting.size > 0 && (this.#unused.length > 0 || this.#all.size < agent.maxConnections)) {
      const call = waiting.values().next().value as RunningCall;
      waiting.delete(call);
      this.dispatch(call);
    }
    if (this.#all.size === 0) agent.forget(this);
  };
}

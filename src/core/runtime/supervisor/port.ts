import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { hostAndPort } from '../../../base/util/index.js';
import type { Logger } from '../log/types.js';
import type { ListenRequest } from '../protocol.js';
import { bind } from './bind.js';
import type { Handover } from './handover.js';
import type { Instance } from './tree.js';

/** Connections that may wait for one busy thread, or for a restart. */
const MAX_WAITING = 4096;

export interface Member {
  instance: Instance;
  listener: number;
}

export interface PortNeeds {
  readonly handover: Handover;
  readonly log: Logger;
  /** The number of the generation that gets new connections. */
  generation(): number;
}

/** One listening socket, whose connections are dealt to its members in turn. */
export class Port {
  members: Member[] = [];
  readonly bound: Promise<AddressInfo>;
  /** The true port, once it is known. */
  number: number;
  readonly #server: Server;
  #waiting: Socket[] = [];
  #turn = 0;
  #closed = false;

  constructor(
    readonly request: ListenRequest,
    /** Whose port it is: the deployment that joined last. */
    public treePath: string,
    private readonly needs: PortNeeds,
  ) {
    this.number = request.port;
    this.#server = createServer(
      { pauseOnConnect: true, allowHalfOpen: true, noDelay: true },
      this.#deal,
    );
    this.bound = this.#bind();
  }

  get place(): string {
    const { path, host } = this.request;
    return path ?? hostAndPort(host, this.number);
  }

  join(member: Member): void {
    this.members.push(member);
    for (const socket of this.#waiting.splice(0)) if (!socket.destroyed) this.#deal(socket);
  }

  close(): void {
    this.#closed = true;
    for (const socket of this.#waiting.splice(0)) socket.destroy();
    if (this.#server.listening) this.#server.close();
    else this.#server.once('listening', () => this.#server.close());
  }

  async #bind(): Promise<AddressInfo> {
    const { path, protocol } = this.request;
    const { log } = this.needs;
    try {
      if (path) await removeStaleSocket(path);
      await bind(this.#server, this.request);
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code === 'EADDRINUSE')
        throw inUse(this.place, 'another program');
      throw new VerticleError(
        'LISTEN_FAILED',
        `Cannot listen on ${this.place}: ${messageOf(cause)}`,
        { cause },
      );
    }
    this.#server.on('error', (err) => log.error({ err }, `Accepting on ${this.place} failed`));
    const address = path
      ? { address: path, port: 0, family: 'unix' }
      : (this.#server.address() as AddressInfo);
    this.number = address.port;
    if (!this.request.quiet) log.info(`Listening on ${protocol}://${this.place}`);
    return address;
  }

  readonly #deal = (socket: Socket): void => {
    const { handover, log } = this.needs;
    const members = this.#serving();
    for (let tried = 0; tried < members.length; tried++) {
      const turn = this.#turn % members.length;
      this.#turn = turn + 1;
      const { instance, listener } = members[turn] as Member;
      if (handover.backlog(instance.thread) >= MAX_WAITING) continue;
      handover.give(socket, instance.thread, listener, this.#deal);
      return;
    }
    if (members.length === 0 && this.#waiting.length < MAX_WAITING && !this.#closed) {
      this.#waiting.push(socket.on('error', () => undefined));
      return;
    }
    socket.destroy();
    if (!this.#closed)
      log.warn(`Refused a connection on ${this.place}: ${MAX_WAITING} already wait`);
  };

  /** In a reload, the old code serves until all of the new has started. */
  #serving(): Member[] {
    const current = this.needs.generation();
    const serving = this.members.filter(
      ({ instance }) => (instance.thread.generation?.number ?? current) === current,
    );
    return serving.length > 0 ? serving : this.members;
  }
}

export function inUse(place: string, by: string): VerticleError {
  return new VerticleError(
    'EADDRINUSE',
    `The address ${place} is already in use by ${by}. Stop it, or choose another port.`,
  );
}

/** A killed process leaves its socket file behind. Only one that nobody answers on is removed. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, 'connect').catch((error) => error.code === 'ECONNREFUSED' && rmSync(path));
  probe.destroy();
}

import { randomBytes } from 'node:crypto';
import { createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import type { Connection } from '../protocol.js';
import type { TempFolder } from './temp-folder.js';

const TICKET_LENGTH = 32;
/** How long a connection waits for its thread to fetch it. */
const FETCH_TIMEOUT = 60_000;

/**
 * For systems where a socket cannot change threads: the main thread keeps it, and copies its bytes
 * to and from a local socket that the thread opens.
 */
export class Relay {
  readonly #path: string;
  readonly #server: Server;
  readonly #unfetched = new Map<string, Socket>();
  readonly #sockets = new Set<Socket>();

  constructor(tempFolder: TempFolder) {
    const file = join(tempFolder.path, 'relay');
    this.#path = process.platform === 'win32' ? join('\\\\?\\pipe', file) : file;
    this.#server = createServer({ allowHalfOpen: true }, (inner) => this.#pair(inner));
    this.#server.listen({ path: this.#path, backlog: 4096 });
  }

  offer(outer: Socket): Connection {
    const ticket = randomBytes(TICKET_LENGTH / 2).toString('hex');
    this.#unfetched.set(ticket, this.#watch(outer));
    outer.once('close', () => this.#unfetched.delete(ticket));
    outer.setTimeout(FETCH_TIMEOUT, () => outer.destroy());
    const remote = {
      address: outer.remoteAddress,
      port: outer.remotePort,
      family: outer.remoteFamily,
    };
    return { relay: this.#path, ticket, remote, local: outer.address() };
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #pair(inner: Socket): void {
    const readTicket = (): void => {
      const ticket: Buffer | null = inner.read(TICKET_LENGTH);
      if (!ticket) return;
      inner.off('readable', readTicket);
      const outer = this.#unfetched.get(ticket.toString());
      this.#unfetched.delete(ticket.toString());
      if (!outer) return void inner.destroy();
      outer.setTimeout(0).pipe(inner).pipe(outer);
      outer.once('close', () => inner.destroySoon());
      inner.once('close', () => outer.destroySoon());
    };
    this.#watch(inner).on('readable', readTicket);
  }

  #watch(socket: Socket): Socket {
    this.#sockets.add(socket);
    // An error closes the socket, and the other end learns of it by that.
    return socket.on('error', () => undefined).once('close', () => this.#sockets.delete(socket));
  }
}

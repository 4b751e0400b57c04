import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Client } from 'pg';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { lendReads, type Reader } from '../../../core/runtime/index.js';
import type { Pg } from './pg.js';

export const CONNECT_TIMEOUT = 30_000;
const READ_BUFFER_SIZE = 64 * 1024;
const UNTRUSTED_CERTIFICATE = /SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/;

/** What `pg` keeps on a client, and leaves out of its types. */
type PgClient = Client & { processID: number; connectionParameters: { query_timeout: unknown } };

/** A connection that has logged in, and with which `pg` has nothing more to do. */
export interface OpenSocket {
  socket: Socket;
  readWith(reader: Reader): void;
  /** A pooler is between, so each transaction may meet another session of the server. */
  pooled: boolean;
  /** In milliseconds, as is `queryTimeout`, which is the URL's or else 0. */
  roundTrip: number;
  queryTimeout: number;
}

/** Gives a function that opens a connection, and remembers what the server refused. */
export function loginTo(
  pg: Pg,
  url: string,
  transactionTimeout: number,
): (cancel: AbortSignal) => Promise<OpenSocket> {
  const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_SIZE);
  let startupTimeout = transactionTimeout;

  const login = async (cancel: AbortSignal): Promise<OpenSocket> => {
    let read: Reader = (bytes, length) =>
      plain.emit('data', Buffer.copyBytesFrom(bytes, 0, length));
    const callback = (length: number): void => void read(buffer, length);
    const plain: Socket = new Socket({ onread: { buffer, callback } } as SocketConstructorOpts);
    const client = new pg.Client({
      connectionString: url,
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      idle_in_transaction_session_timeout: startupTimeout,
      keepAlive: true,
      stream: () => plain,
    }) as PgClient;
    // Unheard, the event of a lost connection would end the thread.
    client.on('error', () => {});
    const destroy = (): void => void plain.destroy();
    cancel.addEventListener('abort', destroy);
    try {
      await client.connect();
      const asked = performance.now();
      const { rows } = await client.query('select pg_backend_pid() as id');
      const socket = client.connection.stream as Socket;
      return {
        socket,
        readWith(reader) {
          if (socket === plain) read = reader;
          else lendReads(socket, reader);
        },
        // A pooler makes up the process id that it tells at the login.
        pooled: Number(rows[0]?.id) !== client.processID,
        roundTrip: performance.now() - asked,
        queryTimeout: Number(client.connectionParameters.query_timeout) || 0,
      };
    } catch (error) {
      destroy();
      throw error;
    } finally {
      cancel.removeEventListener('abort', destroy);
    }
  };

  return async (cancel) => {
    const asksForTimeout = startupTimeout > 0;
    try {
      return await login(cancel);
    } catch (error) {
      const refused = /idle_in_transaction_session_timeout/.test(messageOf(error));
      if (!refused || !asksForTimeout || cancel.aborted) throw error;
      startupTimeout = 0;
      return login(cancel);
    }
  };
}

export function cannotConnect(cause: unknown): VerticleError {
  const { code = '' } = cause as { code?: string };
  const advice = UNTRUSTED_CERTIFICATE.test(code)
    ? "Add sslrootcert=FILE to the URL, with the server's certificate or its issuer's. " +
      'For TLS with no check, add uselibpqcompat=true beside sslmode=require.'
    : 'Check the database URL.';
  const message = `Cannot connect to PostgreSQL: ${messageOf(cause) || code}. ${advice}`;
  return new VerticleError('DATABASE_UNAVAILABLE', message, { cause });
}

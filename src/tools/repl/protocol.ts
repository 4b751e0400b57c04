import { createHash } from 'node:crypto';
import type { Socket } from 'node:net';
import { VerticleError } from '../../base/errors/index.js';

/** A client sends a `Hello` and gets a `Welcome`, each a line of JSON. All after that is the prompt. */
export interface Hello {
  version: number;
  secret?: string | undefined;
  /** The width of the client's terminal, if it has one. */
  columns?: number | undefined;
}

export interface Welcome {
  refused?: string;
}

export const VERSION = 1;
export const LOOPBACK = '127.0.0.1';
export const DEFAULT_PATH = 'verticle-repl.sock';
const MAX_LINE_BYTES = 4096;

export function digestOf(secret: string): Buffer {
  return createHash('sha256').update(secret).digest();
}

export function refused(reason: string): VerticleError {
  return new VerticleError('REPL_REFUSED', `Cannot attach: ${reason}.`);
}

/** Reads one line of JSON, and leaves what follows it in the socket. */
export async function readGreeting<Greeting>(socket: Socket): Promise<Greeting> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    bytes = Buffer.concat([bytes, chunk]);
    const end = bytes.subarray(0, MAX_LINE_BYTES).indexOf('\n');
    if (bytes[0] !== 0x7b || (end < 0 && bytes.length >= MAX_LINE_BYTES)) break;
    if (end < 0) continue;
    socket.unshift(bytes.subarray(end + 1));
    return JSON.parse(bytes.toString('utf8', 0, end));
  }
  throw refused('the other side is no REPL endpoint, or has too many sessions');
}

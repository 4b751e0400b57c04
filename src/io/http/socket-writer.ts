// Node's stream makes a native object for each write, which is some 4% of a small request's cost.
// So a busy thread hands small writes to the system itself, and leaves all else to the stream.
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { type AnyContext, perThread } from '../../core/runtime/index.js';

/** Loading `koffi` takes as long as some tens of thousands of writes save. */
const WRITES_UNTIL_BUSY = 10_000;
const MAX_DIRECT_BYTES = 16 * 1024;

/** Gives how many bytes the system took, or -1. */
type Send = (descriptor: number, text: string) => number;

/** What `write` calls, once it has checked its arguments and looked the encoding up. */
type Latin1Buffer = Buffer & { latin1Write(text: string, offset: number, length: number): number };

export class SocketWriter {
  #writes = 0;
  #send: Send | undefined = undefined;

  static of(ctx: AnyContext): SocketWriter {
    return perThread(ctx, SocketWriter, () => new SocketWriter());
  }

  /** Writes Latin-1 text. `descriptor` is what `descriptorOf` gave for the socket. */
  write(socket: Socket, descriptor: number, text: string): void {
    if (this.#send === undefined && ++this.#writes === WRITES_UNTIL_BUSY) this.#send = loadSend();
    // A closed socket's descriptor may be another's, and a half-closed one is timed by the stream's count.
    const isOpen = descriptor >= 0 && socket.writable && !socket.readableEnded;
    const isDirect = isOpen && socket.writableLength === 0 && text.length <= MAX_DIRECT_BYTES;
    const sent = isDirect && this.#send ? this.#send(descriptor, text) : 0;
    // The stream waits for room, and reports errors.
    if (sent < text.length) socket.write(sent > 0 ? text.slice(sent) : text, 'latin1');
  }
}

/** Of a connected socket; -1 if its bytes must not go to the system as they are. */
export function descriptorOf(socket: Socket): number {
  return 'encrypted' in socket ? -1 : (Reflect.get(socket, '_handle')?.fd ?? -1);
}

function loadSend(): Send | undefined {
  try {
    const koffi = createRequire(import.meta.url)('koffi');
    const send = koffi.load(null).func('intptr_t send(int, uintptr_t, size_t, int)');
    const bytes = Buffer.allocUnsafeSlow(MAX_DIRECT_BYTES) as Latin1Buffer;
    const address = Number(koffi.address(bytes));
    if (!Number.isSafeInteger(address)) return undefined;
    return (descriptor, text) =>
      send(descriptor, address, bytes.latin1Write(text, 0, text.length), 0);
  } catch {
    // It is an optional dependency.
    return undefined;
  }
}

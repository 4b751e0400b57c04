import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';

/** Makes lent bytes our own. A small copy comes from Node's pool, which is much cheaper than memory of its own. */
export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/**
 * Gives bytes to whoever has taken a socket over, and returns false if reading should stop. A flowing
 * stream would only emit them, and then spend a tick on asking for more.
 */
export function handOn(socket: Socket, bytes: Buffer): boolean {
  const flows = socket.readableFlowing && socket.readableLength === 0 && !socket.readableEncoding;
  return (flows && socket.emit('data', bytes)) || socket.push(bytes);
}

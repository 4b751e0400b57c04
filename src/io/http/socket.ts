import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';

/** Makes lent bytes our own. A small copy comes from Node's pool, which is much cheaper than memory of its own. */
export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/** Not the socket's `pause`, which would leave its stream paused for whoever takes it over. */
export function setReading(socket: Socket, reading: boolean): void {
  const handle = Reflect.get(socket, '_handle');
  if (!handle) return;
  handle.reading = reading;
  if (reading) handle.readStart();
  else handle.readStop();
}

/** A socket that reads into a lent buffer starts again at each `read` and `resume`, however much waits in it. */
export function heedHighWaterMark(socket: Socket): Socket {
  const { read, pause, resume } = Readable.prototype;
  return Object.assign(socket, { read, pause, resume });
}

/**
 * Gives bytes to whoever has taken a socket over, and returns false if reading should stop. A flowing
 * stream would only emit them, and then spend a tick on asking for more.
 */
export function handOn(socket: Socket, bytes: Buffer): boolean {
  const flows = socket.readableFlowing && socket.readableLength === 0 && !socket.readableEncoding;
  return (flows && socket.emit('data', bytes)) || socket.push(bytes);
}

/** Where the end of the connection is the end of the body, a plain close would pass half of it for all. */
export function resetConnection(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    // Only TCP can be reset. On TLS, the missing closure alert says the same.
    socket.destroy();
  }
}

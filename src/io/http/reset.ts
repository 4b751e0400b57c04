import type { Socket } from 'node:net';

/** Where the end of the connection is the end of the body, a plain close would pass half of it for all. */
export function resetConnection(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    // Only TCP can be reset. On TLS, the missing closure alert says the same.
    socket.destroy();
  }
}

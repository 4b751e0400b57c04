import { writeSync } from 'node:fs';
import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';

/** A client acknowledges a ping before it reacts to the reply that came with it, so one is too few. */
const QUIET_ROUNDS = 2;
const MOST_ROUNDS = 8;
/** GOAWAY with no error, and the highest stream number that there is. */
const NOTICE = Buffer.from('000008' + '07' + '00' + '00000000' + '7fffffff' + '00000000', 'hex');

/**
 * Waits for a moment at which no request is on its way to cross a GOAWAY. `activity` is a number
 * that changes whenever a stream opens or closes.
 */
export async function quietMoment(
  session: ServerHttp2Session,
  socket: Socket,
  activity: () => number,
): Promise<void> {
  for (let round = 0, quiet = 0; round < MOST_ROUNDS && quiet < QUIET_ROUNDS; round++) {
    const before = activity();
    if (!(await roundTrip(session))) return;
    quiet = activity() === before ? quiet + 1 : 0;
  }
  if (!giveNotice(socket)) return;
  for (let round = 0; round < QUIET_ROUNDS; round++) await roundTrip(session);
}

function roundTrip(session: ServerHttp2Session): Promise<boolean> {
  return new Promise((resolve) => {
    if (session.closed || session.destroyed) resolve(false);
    else session.ping((error) => resolve(!error));
  });
}

/**
 * Tells the client to start no more requests, while those on their way still run (RFC 9113, 6.8).
 * Node cannot: after any GOAWAY of its own it refuses them. So the frame goes to the descriptor,
 * between two of Node's writes, which hold whole frames. Under TLS there is no such way in.
 */
function giveNotice(socket: Socket): boolean {
  const handle = Reflect.get(socket, '_handle');
  if ('encrypted' in socket || !(handle?.fd >= 0) || handle.writeQueueSize !== 0) return false;
  try {
    if (writeSync(handle.fd, NOTICE) === NOTICE.length) return true;
    // Nothing can follow part of a frame.
    socket.destroy();
  } catch {
    // The socket is full or broken, and nothing was written.
  }
  return false;
}

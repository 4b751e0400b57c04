import { once } from 'node:events';
import { connect } from 'node:net';
import { messageOf } from '../../base/errors/index.js';
import {
  DEFAULT_PATH,
  type Hello,
  LOOPBACK,
  readGreeting,
  refused,
  VERSION,
  type Welcome,
} from './protocol.js';

const GREETING_TIMEOUT = 30_000;

/** Joins this process's terminal to an endpoint, by its path or port, until either side leaves. */
export async function attach(secret: string | undefined, address = DEFAULT_PATH): Promise<void> {
  const { stdin, stdout } = process;
  const terminal = stdin.isTTY && stdout.isTTY;
  const isPort = /^\d+$/.test(address);
  const socket = connect(isPort ? { host: LOOPBACK, port: Number(address) } : { path: address });
  await once(socket, 'connect').catch((error) => {
    throw refused(`${messageOf(error)}. The application must call serveRepl`);
  });
  const hello: Hello = {
    version: VERSION,
    secret,
    columns: terminal ? stdout.columns || 80 : undefined,
  };
  socket.write(`${JSON.stringify(hello)}\n`);
  socket.setTimeout(GREETING_TIMEOUT, () =>
    socket.destroy(refused('the endpoint does not answer')),
  );
  const welcome = await readGreeting<Welcome>(socket);
  if (welcome.refused) throw refused(welcome.refused);
  socket.setTimeout(0).setNoDelay();
  if (terminal) stdin.setRawMode(true);
  try {
    stdin.pipe(socket).pipe(stdout);
    // With the endpoint's thread blocked, no key that it would handle can end the session.
    if (terminal) stdin.on('data', (keys) => keys.includes(0x1d) && socket.destroy());
    await once(socket, 'close');
  } finally {
    if (terminal) stdin.setRawMode(false);
    stdin.destroy();
  }
}

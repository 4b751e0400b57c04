import { timingSafeEqual } from 'node:crypto';
import type { Socket } from 'node:net';
import { type AnyContext, type Context, serve } from '../../core/runtime/index.js';
import { runPrompt } from './prompt.js';
import { digestOf, type Hello, LOOPBACK, readGreeting, VERSION, type Welcome } from './protocol.js';

export interface EndpointConfig {
  path: string | undefined;
  port: number;
  /** Of the secret, which itself stays out of the deployment's config. */
  digest: Buffer | undefined;
  /** Of the verticle that started it. */
  owner: { config: unknown; base: string };
}

const MAX_CONNECTIONS = 16;
const GREETING_TIMEOUT = 10_000;

/** The worker verticle behind `serveRepl`. */
export default async function (ctx: Context<EndpointConfig>): Promise<void> {
  const { path, port, digest, owner } = ctx.config;
  const located = <T>(module: T): T | URL =>
    typeof module === 'string' && module.startsWith('.') ? new URL(module, owner.base) : module;
  const offered: AnyContext = {
    ...ctx,
    config: owner.config,
    deploy: (verticle, options) => ctx.deploy(located(verticle), options),
    blocking: (module, ...rest) => ctx.blocking(located(module), ...rest),
  };

  const objection = ({ version, secret }: Hello): string | undefined => {
    if (version !== VERSION) return 'the endpoint belongs to another version of Verticle';
    if (!digest || (typeof secret === 'string' && timingSafeEqual(digestOf(secret), digest)))
      return;
    return 'the secret is wrong or missing. Set VERTICLE_REPL_SECRET';
  };
  const converse = async (socket: Socket): Promise<void> => {
    const timer = setTimeout(() => socket.destroy(), GREETING_TIMEOUT);
    const hello = await readGreeting<Hello>(socket).finally(() => clearTimeout(timer));
    const welcome: Welcome = { refused: objection(hello) };
    socket.write(`${JSON.stringify(welcome)}\n`);
    if (welcome.refused) return ctx.log.warn('Refused a REPL session');
    ctx.log.info('A REPL session began');
    const { columns } = hello;
    const output = Object.assign(socket, { columns });
    await runPrompt(offered, { input: socket, output, terminal: columns !== undefined });
    ctx.log.info('A REPL session ended');
  };

  const sockets = new Set<Socket>();
  const close = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  await serve(
    ctx,
    { host: LOOPBACK, port, path, ownerOnly: true },
    {
      protocol: 'repl',
      accept(socket) {
        socket.on('error', (err) => ctx.log.debug({ err }, 'A REPL connection failed'));
        if (sockets.size >= MAX_CONNECTIONS) return void socket.destroy();
        sockets.add(socket.once('close', () => sockets.delete(socket)));
        converse(socket)
          .catch((err) => ctx.log.debug({ err }, 'A REPL session failed'))
          .finally(() => socket.destroySoon());
      },
      drain: async () => close(),
      close,
    },
  );
}

import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import type { Address } from '../../base/address/index.js';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { type AnyContext, ambientOf, instanceInfo } from '../../core/runtime/index.js';
import { consume } from './consumer.js';
import { checkJob, readContent, writeContent } from './content.js';
import { SharedLease } from './lease.js';
import type { QueueCalls, StoredDeadLetter } from './stores/store.js';
import type { DeadLetter, Queue, QueueOptions } from './types.js';

const MAX_NAME_LENGTH = 1024;
const YEAR = 365 * 24 * 3600 * 1000;

const checkOptions = optionsCheck<QueueOptions>('openQueue', { file: true, duplicateWindow: true });

function checkText(what: string, text: unknown): string {
  if (typeof text === 'string' && text.length > 0 && text.length <= MAX_NAME_LENGTH) return text;
  throw invalidArgument(`${what} must be text of 1 to ${MAX_NAME_LENGTH} characters.`);
}

/**
 * A durable queue: in a SQLite file, or on JetStream in a cluster. A typed address gives it types.
 *
 * @example
 * ```ts
 * import { openQueue } from 'verticle/queue';
 * const mails = await openQueue<{ to: string }>(ctx, 'mail');
 * mails.consume(({ body }) => ctx.log.info(`Writing to ${body.to}`), { maxAttempts: 3 });
 * await mails.add({ to: 'reader@example.com' }, { delay: 1000 });
 * ```
 */
export async function openQueue<Body = unknown, Received = Body>(
  ctx: AnyContext,
  target: string | Address<Body, unknown, Received, unknown>,
  options: QueueOptions = {},
): Promise<Queue<Body, Received>> {
  checkOptions(options, ctx);
  const { clustered } = instanceInfo(ctx);
  const ambient = ambientOf(ctx);
  const name = checkText("A queue's name", typeof target === 'string' ? target : target?.name);
  const schema = typeof target === 'string' ? undefined : target.request;
  const duplicateWindow = checkInteger(
    'duplicateWindow',
    options.duplicateWindow ?? 120_000,
    100,
    YEAR,
  );
  const spec = { name, duplicateWindow };
  const file = clustered
    ? undefined
    : resolve(checkText('file', options.file ?? '.verticle/queues.db'));
  const shared = await SharedLease.open(ctx, file);
  const call = <Name extends keyof QueueCalls>(
    method: Name,
    ...args: Parameters<QueueCalls[Name]>
  ) =>
    shared.use((lease) => lease.call('callStore', [spec, method, args])) as ReturnType<
      QueueCalls[Name]
    >;

  return {
    name,
    async add(body, options = {}) {
      const id = checkText("A job's id", options.id ?? randomUUID());
      // A due time that has just passed gives a negative delay.
      const delay = checkInteger('delay', Math.max(0, Math.ceil(options.delay ?? 0)), 0, YEAR);
      const content = writeContent(body, options, ambient.current);
      if (schema) await checkJob(schema, name, body);
      const added = await call('add', { id, content, addedAt: Date.now(), failures: 0 }, delay);
      // A fresh id can meet only itself, in a write that was repeated because its answer was lost.
      return { id, duplicate: !added && options.id !== undefined };
    },
    consume: (handler, options = {}) => consume({ ctx, spec, file, schema }, handler, options),
    async *deadLetters() {
      const last = await call('lastPosition');
      let letter = await call('deadLetterAfter', 0);
      for (
        ;
        letter && letter.position <= last;
        letter = await call('deadLetterAfter', letter.position)
      ) {
        yield present(letter) as DeadLetter<Body>;
      }
    },
    replay: async (id) => call('replay', checkText("A job's id", id)),
    discard: async (id) => call('discard', checkText("A job's id", id)),
    counts: () => call('counts'),
  };
}

function present({
  id,
  content,
  failures,
  error,
  addedAt,
  failedAt,
}: StoredDeadLetter): DeadLetter {
  const letter = { id, body: undefined, headers: {}, attempts: failures, error, addedAt, failedAt };
  try {
    const { body, headers = {} } = readContent(content);
    return { ...letter, body, headers };
  } catch {
    // That it cannot be read is why it is here.
    return letter;
  }
}

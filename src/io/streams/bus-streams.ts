import type { EventEmitter } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { optionsCheck, VerticleError } from '../../base/errors/index.js';
import type { ConsumerOptions, Message } from '../../core/bus/index.js';
import { type AnyContext, errorReporter } from '../../core/runtime/index.js';

export interface BusWritableOptions {
  /** Milliseconds that the consumer may take over one chunk. Default: without end. */
  timeout?: number;
}

const checkOptions = optionsCheck<BusWritableOptions>('busWritable', { timeout: true });

/** The header of a stream's last message, whose body is empty. Its value is `end` or `error`. */
const LAST = 'stream';
const NOTHING = Buffer.alloc(0);

export function streamClosed(what: string): VerticleError {
  return new VerticleError('STREAM_CLOSED', `${what} closed before all was written to it.`);
}

/** Text and bytes stay as they are, and any other body becomes JSON. */
function payloadOf(body: unknown): string | Uint8Array {
  if (typeof body === 'string' || body instanceof Uint8Array) return body;
  return JSON.stringify(body) ?? 'null';
}

/** Whether `message` is the last of a stream, and with what error. */
function endingOf({ headers, address }: Message): { error?: Error } | undefined {
  if (headers[LAST] === 'end') return {};
  if (headers[LAST] !== 'error') return undefined;
  const error = new VerticleError('STREAM_BROKEN', `The stream to ${address} broke at its source.`);
  return { error };
}

/** What is sent to `address`, as bytes. It ends when a `busWritable` for that address does. */
export function busReadable(
  ctx: AnyContext,
  address: string,
): Readable & { readonly ready: Promise<void> } {
  let held: { message: Message; release(): void } | undefined;
  const stream = new Readable({
    read() {
      held?.release();
      held = undefined;
    },
    destroy(error, done) {
      disown();
      held?.message.fail(-1, streamClosed(address).message);
      held?.release();
      consumer.unregister().then(() => done(error), done);
    },
  });
  const take = (message: Message): Promise<void> | undefined => {
    if (stream.destroyed) return void message.fail(-1, streamClosed(address).message);
    const ending = endingOf(message);
    if (ending?.error) stream.destroy(ending.error);
    else if (ending) stream.push(null);
    else {
      const payload = payloadOf(message.body);
      if (payload.length === 0 || stream.push(payload)) return undefined;
      return new Promise((release) => {
        held = { message, release };
      });
    }
    return undefined;
  };
  const consumer = ctx.bus.consumer(address, take, { concurrency: 1 });
  const disown = ctx.own({ name: `stream from ${address}`, close: () => stream.destroy() });
  return Object.assign(stream, { ready: consumer.ready });
}

/** Sends each chunk to `address` as a request, so a consumer that is missing, slow or lost is noticed. */
export function busWritable(
  ctx: AnyContext,
  address: string,
  options: BusWritableOptions = {},
): Writable {
  checkOptions(options, ctx);
  const { timeout = 0 } = options;
  const last = (how: string) => ({ timeout, headers: { [LAST]: how } });
  const stream: Writable = new Writable({
    highWaterMark: 64 * 1024,
    writev(chunks, done) {
      const sent = chunks.map(({ chunk }) => ctx.bus.request(address, chunk, { timeout }));
      Promise.all(sent).then(() => done(), done);
    },
    final(done) {
      ctx.bus.request(address, NOTHING, last('end')).then(() => done(), done);
    },
    destroy(error, done) {
      // The consumer may be what has gone, and then there is nobody to tell.
      if (!stream.writableFinished)
        ctx.bus.request(address, NOTHING, last('error')).catch(() => {});
      done(error);
    },
  });
  return stream;
}

export interface BusSocket {
  /** Emits `close`. */
  events: EventEmitter;
  open: boolean;
  /** Senders are held back while a promise that it returns is pending. False says that it has closed. */
  write(payload: string | Uint8Array): Promise<boolean> | undefined;
  /** Called when a stream to the address ends. Without it, the socket outlives such streams. */
  end?: ((error?: Error) => unknown) | undefined;
}

/** Writes what reaches `address` to a socket, until that closes or the result is called. */
export async function putOnBus(
  ctx: AnyContext,
  address: string,
  socket: BusSocket,
  options?: ConsumerOptions,
): Promise<() => Promise<void>> {
  const take = (message: Message): Promise<void> | undefined => {
    const ending = endingOf(message);
    if (ending) return void socket.end?.(ending.error);
    return socket.write(payloadOf(message.body))?.then((written) => {
      if (!written) message.fail(-1, streamClosed(address).message);
    });
  };
  const consumer = ctx.bus.consumer(address, take, options);
  const unsubscribe = (): Promise<void> => {
    socket.events.off('close', leave);
    return consumer.unregister();
  };
  const leave = (): void => void unsubscribe().catch(errorReporter(ctx));
  if (socket.open) socket.events.setMaxListeners(0).once('close', leave);
  else leave();
  await consumer.ready;
  return unsubscribe;
}

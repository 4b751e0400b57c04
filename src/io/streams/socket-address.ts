import type { EventEmitter } from 'node:events';
import type { ConsumerOptions } from '../../core/bus/index.js';
import { type AnyContext, errorReporter } from '../../core/runtime/index.js';
import { endingOf, payloadOf } from './bus-streams.js';
import { streamClosed } from './errors.js';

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
  const consumer = ctx.bus.consumer(
    address,
    (message) => {
      const ending = endingOf(message);
      if (ending) return void socket.end?.(ending.error);
      return socket.write(payloadOf(message.body))?.then((written) => {
        if (!written) message.fail(-1, streamClosed(address).message);
      });
    },
    options,
  );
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

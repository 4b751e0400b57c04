import { createInbox, type Msg, type NatsConnection, nanos } from '@nats-io/transport-node';

/** How long one request for messages stays open. */
const WAIT = 2000;
/** A server that has died does not say that the request has ended. */
const PATIENCE = 500;
const EXPIRED = 408;

export interface Pull {
  stream: string;
  consumer: string;
  max: number;
  signal: AbortSignal;
  accept(message: Msg): void;
}

/**
 * One request to a pull consumer. The client's own `fetch` drops what is in flight when it is
 * stopped, and ties each message to a connection that may be gone when the job is done.
 */
export function pull(
  connection: NatsConnection,
  { stream, consumer, max, signal, accept }: Pull,
): Promise<void> {
  if (signal.aborted || max === 0) return Promise.resolve();
  return new Promise((resolve, reject) => {
    let left = max;
    const reply = createInbox();
    const subscription = connection.subscribe(reply, {
      callback(error, message) {
        if (error) return end(error);
        const code = message.headers?.code;
        if (code) return end(code === EXPIRED ? undefined : new Error(`status ${code}`));
        accept(message);
        if (--left === 0) end();
      },
    });
    const end = (error?: Error): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', drain);
      subscription.unsubscribe();
      if (error) reject(error);
      else resolve();
    };
    const ended = (): void => end();
    const drain = (): void => void subscription.drain().then(ended, ended);
    const timer = setTimeout(drain, WAIT + PATIENCE).unref();
    signal.addEventListener('abort', drain);
    const request = JSON.stringify({ batch: max, expires: nanos(WAIT) });
    connection.publish(`$JS.API.CONSUMER.MSG.NEXT.${stream}.${consumer}`, request, { reply });
  });
}

/** From the subject that acknowledges a message, which newer servers may lengthen at both ends. */
export function deliveryOf({ reply = '' }: Msg): { count: number; sequence: number } {
  const tokens = reply.split('.');
  const at = tokens.length === 9 ? 4 : 6;
  return { count: Number(tokens[at]), sequence: Number(tokens[at + 1]) };
}

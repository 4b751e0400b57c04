import { isRecord } from '../../base/values/index.js';
import type { BusMessage, Message, MessageHeaders, RequestOptions } from '../../core/bus/index.js';
import type { BridgeConnection } from './connection.js';
import type { Refusal } from './frame-format.js';
import { ruleFor } from './rules.js';
import type { MaybePromise } from './serial-queue.js';
import type { Frame } from './types.js';

export type Addressed = Frame & { address: string };

/** A client's later frames wait once this many of its sends wait for room in a queue. */
const MAX_SENDING = 16;
/** Within the bus's own limit on nesting. */
const MAX_DEPTH = 127;

export function hasRoom({ consumers, requests, bridge }: BridgeConnection): boolean {
  return consumers.size + (requests?.size ?? 0) < bridge.maxHandlersPerSocket;
}

/** Puts a client's message on the bus: as a reply if that is what its address is for, else by the rules. */
export function forward(
  connection: BridgeConnection,
  frame: Addressed,
  kind: 'send' | 'publish',
): MaybePromise<Refusal | undefined> {
  const { bridge, pendingReplies } = connection;
  const { address, body } = frame;
  const replyAddress = kind === 'send' ? (frame.replyAddress ?? undefined) : undefined;
  const headers = headersOf(frame.headers ?? {});
  if (!headers) return 'invalid_headers';
  const isReply = kind === 'send' && pendingReplies?.has(address);
  const denial = !isReply && connection.denial(ruleFor(bridge.inbound.forAddress(address), body));
  if (denial) return denial;
  if (nestsDeeper(body, MAX_DEPTH)) return 'invalid_body';
  if (replyAddress !== undefined && !hasRoom(connection)) return 'max_handlers_reached';

  const options: RequestOptions = {
    timeout: bridge.replyTimeout,
    headers,
    ...bridge.format.options?.(headers),
    user: connection.user,
  };
  const { bus } = bridge.ctx;
  const pending = isReply ? pendingReplies?.take(address) : undefined;
  const post = (): MaybePromise<Refusal | undefined> => {
    if (pending && Number.isInteger(frame.failureCode)) {
      pending.fail(frame.failureCode as number, textOf(frame.message) ?? '');
    } else if (replyAddress !== undefined) {
      const reply = pending ? pending.request(body, options) : bus.request(address, body, options);
      awaitReply(connection, address, replyAddress, reply);
    } else if (pending) pending.reply(body, options);
    else return awaitRoom(connection, bus[kind](address, body, options));
    return undefined;
  };
  // The user of the request that opened the socket must not outlive its login as ambient context.
  const { ambient } = bridge;
  return ambient.active ? ambient.run(undefined, post) : post();
}

function awaitReply(
  connection: BridgeConnection,
  address: string,
  replyAddress: string,
  reply: Promise<Message>,
): void {
  const { format, report } = connection.bridge;
  const answered: Promise<void> = reply
    .then((message) => {
      connection.deliver(format.delivery(replyAddress, message), message as BusMessage);
    })
    .catch((error) => connection.write(format.failure(replyAddress, address, error)))
    .catch(report)
    .finally(() => connection.requests?.delete(answered));
  connection.requests ??= new Set();
  connection.requests.add(answered);
}

function awaitRoom(connection: BridgeConnection, queued: Promise<void>): MaybePromise<undefined> {
  const settled = queued
    .catch((error) => {
      if (error?.code === 'QUEUE_FULL') connection.refuse('queue_full');
      else if (error?.code === 'BODY_TOO_LARGE') connection.refuse('invalid_body');
      else {
        connection.refuse('rejected');
        connection.bridge.report(error);
      }
    })
    .then(() => void connection.sending--);
  return ++connection.sending >= MAX_SENDING ? settled : undefined;
}

/** The bus has one text for each name, so a list is joined as HTTP does it. */
function headersOf(given: unknown): MessageHeaders | undefined {
  if (!isRecord(given) || nestsDeeper(given, MAX_DEPTH)) return undefined;
  return Object.fromEntries(
    Object.entries(given).flatMap(([name, value]) => {
      const text = Array.isArray(value) ? value.map(textOf).join(', ') : textOf(value);
      return text === undefined ? [] : [[name, text]];
    }),
  );
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return value == null || nestsDeeper(value, MAX_DEPTH) ? undefined : JSON.stringify(value);
}

function nestsDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  return levels === 0 || Object.values(value).some((item) => nestsDeeper(item, levels - 1));
}

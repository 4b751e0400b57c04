import { INTERNAL_PREFIX, jsonForm } from '../../base/address/index.js';
import { HttpError, messageOf, type ReplyError } from '../../base/errors/index.js';
import type { MessageHeaders } from '../../core/bus/index.js';
import { type AnyContext, consumerLookup } from '../../core/runtime/index.js';
import type { SendResult } from '../pages/index.js';

const TIMEOUT = 10_000;

interface Form {
  kind?: unknown;
  address?: unknown;
  body?: unknown;
  headers?: MessageHeaders;
}

/** Sends what the page's form holds, and describes how that ended. */
export async function send(ctx: AnyContext, form: unknown): Promise<SendResult> {
  const { kind, address, body, headers }: Form = Object(form);
  if (kind !== 'request' && kind !== 'send' && kind !== 'publish') {
    throw new HttpError(400, 'The kind must be request, send or publish.');
  }
  if (typeof address !== 'string' || address === '') throw new HttpError(400, 'Give an address.');
  if (address.startsWith(INTERNAL_PREFIX)) {
    throw new HttpError(403, `Addresses that start with ${INTERNAL_PREFIX} belong to the toolkit.`);
  }
  if (headers !== undefined && headers?.constructor !== Object) {
    throw new HttpError(400, 'Headers must be an object of texts.');
  }
  const start = performance.now();
  const took = (): number => performance.now() - start;
  try {
    if (kind !== 'request') {
      const heard = consumerLookup(ctx).hasConsumer(address, false);
      await ctx.bus[kind](address, body, { headers });
      return { outcome: heard ? 'sent' : 'unheard', took: took() };
    }
    const reply = await ctx.bus.request(address, body, { headers, timeout: TIMEOUT });
    return { outcome: 'reply', took: took(), body: jsonForm(reply.body), headers: reply.headers };
  } catch (error) {
    const { code, failureCode } = error as ReplyError;
    return { outcome: 'failure', took: took(), code, failureCode, message: messageOf(error) };
  }
}

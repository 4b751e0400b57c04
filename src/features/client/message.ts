import { ReplyError } from '../../base/errors/index.js';
import { encode, type ReconnectingSocket } from './reconnecting-socket.js';
import type { Frame, Message, RequestOptions } from './types.js';

export function createMessage(
  { body, headers = {}, replyAddress }: Frame,
  address: string,
  link: ReconnectingSocket,
  bus: { request(address: string, body: unknown, options?: RequestOptions): Promise<unknown> },
): Message {
  const { epoch } = link;
  // A reply address is good once, and only on the socket that it came by.
  const open = (): boolean => replyAddress !== undefined && epoch === link.epoch;
  const answer = (fields: Partial<Frame>): void => {
    if (open()) {
      const text = encode({ type: 'send', address: replyAddress, ...fields });
      const oversize = 'body' in fields && link.oversize(text);
      if (oversize) throw oversize;
      link.write(text);
    }
    replyAddress = undefined;
  };
  return {
    address,
    body,
    headers,
    get expectsReply(): boolean {
      return open();
    },
    reply: (body, options) => answer({ headers: options?.headers ?? {}, body }),
    request: async (body, options) => {
      if (!open()) throw new ReplyError('NO_HANDLERS', `Nobody awaits a reply to ${address}.`);
      const reply = bus.request(replyAddress as string, body, options);
      replyAddress = undefined;
      return reply as Promise<Message<never>>;
    },
    fail(failureCode, message) {
      // Vert.x would take a failure for an empty reply.
      if (link.extended) answer({ failureCode, message });
      replyAddress = undefined;
    },
  };
}

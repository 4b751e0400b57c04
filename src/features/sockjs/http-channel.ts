import { Fifo } from '../../base/util/index.js';
import type { Consumer, Message } from '../../core/bus/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import {
  type ChannelListener,
  type ClientChannel,
  type ClientInfo,
  clientTooSlow,
  frameTooLarge,
} from './channel.js';
import { closeFrame, type EncodedMessage } from './encoded-message.js';
import type { Settings } from './options.js';

/**
 * What an instance that holds one of a session's requests asks of the session's owner. This is on the
 * bus and not on a lease, since a request may reach any node, also one of an earlier release, and a
 * lease stays on its own. So these calls and their replies are a wire format.
 */
export type SessionCall = { userId: string | undefined } & (
  | { kind: 'take'; receiver: string; room: number }
  | { kind: 'release' | 'abort'; receiver: string }
  | { kind: 'post'; messages: string[] }
  | { kind: 'oversize' }
);

/** The answer to `take`. After the last frame, the session is free for the client's next request. */
export interface TakeReply {
  /** Empty if a stream is accepted, but there is nothing to send yet. */
  frame: string;
  last: boolean;
}

/** The status that a sending request is answered with. */
export type PostStatus = 204 | 404 | 429;

type Received<Kind> = Message<SessionCall & { kind: Kind }>;

const MAX_FRAME_LENGTH = 256 * 1024;
/** Sending requests that may wait while the application does not read. A client has one at a time. */
const MAX_HELD_POSTS = 8;

/**
 * A session over plain HTTP requests, which any instance may get. Those reach it on a bus address of
 * its own, and take one frame at a time, so what a slow client has not read waits here.
 */
export class HttpChannel implements ClientChannel {
  listener!: ChannelListener;
  unsent = 0;
  readonly consumer: Consumer;
  readonly #queue = new Fifo<EncodedMessage>();
  readonly #heldPosts: Received<'post'>[] = [];
  /** The latest receiving request, and whether it is still there. */
  #receiver: string | undefined;
  #attached = false;
  #openTake: Received<'take'> | undefined;
  #opened = false;
  #releasing = false;
  #paused = false;
  #flushing = false;
  #closeWith: string | undefined;
  #gone = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly ctx: AnyContext,
    address: string,
    readonly client: ClientInfo,
    private readonly settings: Settings,
    /** Told when the client has had the close frame, and again when nothing of the session is left. */
    private readonly onFinish: (gone: boolean) => void,
  ) {
    this.consumer = ctx.bus.consumer<SessionCall>(address, (call) => this.#answer(call), {
      autoReply: false,
    });
    this.#after(settings.sessionTimeout, () => this.destroy());
  }

  send(encoded: EncodedMessage): void {
    if (this.#closeWith) return;
    const { maxBufferedBytes } = this.settings;
    if (this.unsent > maxBufferedBytes) this.#flush();
    if (this.unsent > maxBufferedBytes) {
      this.#interrupt(clientTooSlow(maxBufferedBytes));
      return;
    }
    this.#queue.push(encoded);
    this.unsent += Buffer.byteLength(encoded.quoted);
    if (this.#flushing || !this.#openTake) return;
    this.#flushing = true;
    setImmediate(() => {
      this.#flushing = false;
      this.#flush();
    });
  }

  /** Ends the receiving request with a heartbeat. A live client answers with its next one. */
  probe(): void {
    this.#releasing = this.#attached;
    this.#flush();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    while (!this.#paused && this.#heldPosts.length > 0) {
      this.#post(this.#heldPosts.shift() as Received<'post'>);
    }
  }

  close(code: number, reason: string, error?: Error): void {
    if (this.#closeWith) return;
    this.#closeWith = closeFrame(code, reason);
    for (const post of this.#heldPosts.splice(0)) post.reply(404 satisfies PostStatus);
    this.#flush();
    process.nextTick(() => this.listener.onClose(error));
  }

  destroy(error?: Error): void {
    if (this.#gone) return;
    this.#interrupt(error);
    this.#gone = true;
    clearTimeout(this.#timer);
    void this.consumer.unregister();
    this.onFinish(true);
  }

  /** Frames may have been lost, so the session must not go on as if nothing had happened. */
  #interrupt(error?: Error): void {
    this.#queue.takeAll();
    this.unsent = 0;
    this.close(1002, 'Connection interrupted', error);
    this.#flush();
  }

  #answer(message: Message<SessionCall>): void {
    const call = message.body;
    const { user } = this.client;
    if (user && user.id !== call.userId) {
      const refusal: TakeReply = { frame: closeFrame(1008, 'Not your session'), last: true };
      message.reply(call.kind === 'take' ? refusal : (404 satisfies PostStatus));
    } else if (call.kind === 'take') this.#take(message as Received<'take'>);
    else if (call.kind === 'post') this.#post(message as Received<'post'>);
    else {
      this.#note(call);
      message.reply(undefined);
    }
  }

  #note(call: Exclude<SessionCall, { kind: 'take' | 'post' }>): void {
    if (call.kind === 'oversize') {
      this.close(1009, 'Frame too large', frameTooLarge(this.settings.maxFrameBytes));
    } else if (call.receiver === this.#receiver) {
      if (call.kind === 'abort') {
        this.#interrupt();
        this.#detach();
      } else if (!this.ctx.signal.aborted) this.probe();
    }
  }

  #take(message: Received<'take'>): void {
    const { receiver, room } = message.body;
    const first = receiver !== this.#receiver;
    if (first) {
      if (this.#attached) {
        const frame = this.#closeWith ?? closeFrame(2010, 'Another connection still open');
        message.reply({ frame, last: true } satisfies TakeReply);
        return;
      }
      this.#receiver = receiver;
      this.#attached = true;
      if (!this.#closeWith) this.listener.onAlive?.();
    }
    this.#openTake = message;
    this.#after(this.settings.heartbeatInterval, () => this.#replyWith('h'));
    this.#flush();
    // A stream's head must not wait for its first frame.
    if (first && room > 0 && this.#openTake) this.#replyWith('');
  }

  #post(message: Received<'post'>): void {
    if (this.#closeWith) message.reply(404 satisfies PostStatus);
    else if (!this.#paused) {
      message.reply(204 satisfies PostStatus);
      for (const text of message.body.messages) this.listener.onMessage(text);
    } else if (this.#heldPosts.length < MAX_HELD_POSTS) this.#heldPosts.push(message);
    else message.reply(429 satisfies PostStatus);
  }

  #flush(): void {
    if (!this.#openTake) return;
    if (!this.#opened) {
      this.#opened = true;
      this.#replyWith('o');
    } else if (this.#queue.length > 0) {
      this.#replyWith(this.#nextFrame());
      this.listener.onDrain?.();
    } else if (this.#closeWith) {
      this.#releasing = true;
      this.#replyWith(this.#closeWith);
      this.onFinish(false);
    } else if (this.#releasing) this.#replyWith('h');
  }

  #nextFrame(): string {
    const items: string[] = [];
    for (let length = 0; this.#queue.length > 0 && length < MAX_FRAME_LENGTH; ) {
      const { quoted } = this.#queue.shift() as EncodedMessage;
      items.push(quoted);
      length += quoted.length;
      this.unsent -= Buffer.byteLength(quoted);
    }
    return `a[${items.join(',')}]`;
  }

  #replyWith(frame: string): void {
    const openTake = this.#openTake as Received<'take'>;
    const last = this.#releasing || Buffer.byteLength(frame) >= openTake.body.room;
    this.#openTake = undefined;
    openTake.reply({ frame, last } satisfies TakeReply);
    if (last) this.#detach();
    else {
      // If it takes no more, its client has stopped reading or its thread has died.
      const { heartbeatInterval, sessionTimeout } = this.settings;
      this.#after(heartbeatInterval + sessionTimeout, () => this.destroy());
    }
  }

  #detach(): void {
    this.#attached = this.#releasing = false;
    this.#after(this.settings.sessionTimeout, () => this.destroy());
  }

  #after(ms: number, action: () => void): void {
    clearTimeout(this.#timer);
    if (!this.#gone) this.#timer = setTimeout(action, ms);
  }
}

import { ReplyError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { Delivery, MessageState } from './message.js';
import type { SessionState } from './session.js';
import type { Claim } from './sessions.js';

/** What one hub tells the hub of another node. */
export type Word =
  /** `stamp` orders a retained one; `turns` are the shared subscriptions that the receiver serves. */
  | { type: 'message'; number: number; message: MessageState; stamp: number; turns: string[] }
  | { type: 'retained'; message: MessageState; stamp: number }
  /** The sender's `Presence` in a shared subscription, or whether it has a rule. */
  | { type: 'announce'; key: string; value: number }
  /** The receiver must forget what the sender announced, and tell all of its own again. */
  | { type: 'reset'; answer: boolean; lastNumber: number }
  | { type: 'claim'; claim: Claim }
  | {
      type: 'delivery';
      clientId: string;
      delivery: Omit<Delivery, 'message'>;
      message: MessageState;
    }
  /** The answer to a claim, after its deliveries. `seen` has the last message of each hub that the session got. */
  | { type: 'release'; clientId: string; state?: SessionState; seen?: Record<string, number> };

/** Words go in batches, each sent until it is answered. A hub that has had `serial` ignores it. */
export interface Parcel {
  from: string;
  serial: number;
  words: Word[];
}

/** Of what waits for one other node. Only messages are dropped past it. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
const PARCEL_BYTES = 256 * 1024;
const RESEND_AFTER = 5000;

/** The hub of another node: an ordered line to it, which survives a lost request. */
export class Peer {
  readonly announced = new Map<string, number>();
  readonly #waiting = new Fifo<{ word: Word; bytes: number }>();
  #bytes = 0;
  #sending = false;
  #idle: (() => void) | undefined;
  #closed = false;

  constructor(
    private readonly ctx: AnyContext,
    readonly id: string,
    private readonly address: string,
    private readonly wrap: (words: Word[]) => Parcel,
    /** Gets what could not be sent. */
    private readonly lost: (words: Word[]) => void,
  ) {}

  get full(): boolean {
    return this.#bytes > MAX_WAITING_BYTES;
  }

  say(word: Word, size = 0): void {
    const bytes = size + 128;
    this.#waiting.push({ word, bytes });
    this.#bytes += bytes;
    if (!this.#sending) setImmediate(() => void this.#send());
    this.#sending = true;
  }

  /** Resolves once all has been sent, or the hub has gone. */
  emptied(): Promise<void> {
    return new Promise((resolve) => {
      this.#idle = resolve;
      if (!this.#sending) resolve();
    });
  }

  close(unsent: Word[] = []): void {
    if (this.#closed) return;
    this.#closed = true;
    this.lost([...unsent, ...this.#waiting.takeAll().map(({ word }) => word)]);
  }

  async #send(): Promise<void> {
    while (this.#waiting.length > 0 && !this.#closed) {
      const words: Word[] = [];
      for (
        const before = this.#bytes;
        this.#waiting.length > 0 && before - this.#bytes < PARCEL_BYTES;
      ) {
        const { word, bytes } = this.#waiting.shift() as { word: Word; bytes: number };
        words.push(word);
        this.#bytes -= bytes;
      }
      await this.#deliver(this.wrap(words));
    }
    this.#sending = false;
    this.#idle?.();
  }

  async #deliver(parcel: Parcel): Promise<void> {
    while (!this.#closed) {
      try {
        await this.ctx.bus.request(this.address, parcel, { timeout: RESEND_AFTER });
        return;
      } catch (error) {
        if (!(error instanceof ReplyError && error.type === 'TIMEOUT')) this.close(parcel.words);
      }
    }
  }
}

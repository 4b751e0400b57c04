import { setImmediate as nextTurn } from 'node:timers/promises';
import { ReplyError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { Delivery, MessageState } from './message.js';
import type { MqttSessionState } from './records.js';
import type { Claim } from './sessions.js';

/** What one broker tells the broker of another node. */
export type PeerEvent =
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
  /** The answer to a claim, after its deliveries. `seen` has the last message of each broker that the session got. */
  | { type: 'release'; clientId: string; state?: MqttSessionState; seen?: Record<string, number> };

/** Events go in batches, each sent until it is answered. A broker that has had `serial` ignores it. */
export interface PeerBatch {
  from: string;
  serial: number;
  /** The name is part of the format between nodes. */
  words: PeerEvent[];
}

/** Of what waits for one other node. Only messages are dropped past it. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
const BATCH_BYTES = 256 * 1024;
const RESEND_AFTER = 5000;

/** The broker of another node: an ordered line to it, which survives a lost request. */
export class BrokerPeer {
  readonly announced = new Map<string, number>();
  /** Resolves once all has been sent, or the broker has gone. */
  sending: Promise<void> | undefined;
  readonly #waiting = new Fifo<{ event: PeerEvent; bytes: number }>();
  #bytes = 0;
  #closed = false;

  constructor(
    private readonly ctx: AnyContext,
    readonly id: string,
    private readonly address: string,
    /** `lost` gets what could not be sent. */
    private readonly cluster: {
      wrap(events: PeerEvent[]): PeerBatch;
      lost(events: PeerEvent[]): void;
    },
  ) {}

  get full(): boolean {
    return this.#bytes > MAX_WAITING_BYTES;
  }

  send(event: PeerEvent, size = 0): void {
    const bytes = size + 128;
    this.#waiting.push({ event, bytes });
    this.#bytes += bytes;
    this.sending ??= this.#sendAll();
  }

  close(unsent: PeerEvent[] = []): void {
    if (this.#closed) return;
    this.#closed = true;
    this.cluster.lost([...unsent, ...this.#waiting.takeAll().map(({ event }) => event)]);
  }

  async #sendAll(): Promise<void> {
    await nextTurn();
    while (this.#waiting.length > 0 && !this.#closed) {
      const events: PeerEvent[] = [];
      const before = this.#bytes;
      while (this.#waiting.length > 0 && before - this.#bytes < BATCH_BYTES) {
        const { event, bytes } = this.#waiting.shift() as { event: PeerEvent; bytes: number };
        events.push(event);
        this.#bytes -= bytes;
      }
      await this.#deliver(this.cluster.wrap(events));
    }
    this.sending = undefined;
  }

  async #deliver(batch: PeerBatch): Promise<void> {
    while (!this.#closed) {
      try {
        await this.ctx.bus.request(this.address, batch, { timeout: RESEND_AFTER });
        return;
      } catch (error) {
        if (!(error instanceof ReplyError && error.type === 'TIMEOUT')) this.close(batch.words);
      }
    }
  }
}

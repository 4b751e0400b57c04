import { type BusMessage, type Consumer, noHandlers } from '../../core/bus/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { EncodedMessage } from '../sockjs/index.js';
import type { FrameFormat } from './frame-format.js';
import { type CompiledRule, ruleFor } from './rules.js';
import type { Frame } from './types.js';

interface Subscriber {
  denial(rule: CompiledRule | undefined): string | undefined;
  deliver(frame: Frame, message: BusMessage): void;
  receive(encoded: EncodedMessage): void;
}

/** All clients of one instance that registered an address. They share one consumer and one encoding. */
export class SharedConsumer {
  readonly consumer: Consumer;
  /** In the order of their turns. */
  readonly #subscribers = new Set<Subscriber>();

  constructor(
    private readonly bridge: {
      ctx: AnyContext;
      format: FrameFormat;
      consumers: Map<string, SharedConsumer>;
    },
    readonly address: string,
    readonly rules: readonly CompiledRule[],
  ) {
    const deliver = (message: unknown): void => this.#deliver(message as BusMessage);
    this.consumer = bridge.ctx.bus.consumer(address, deliver, { autoReply: false });
    bridge.consumers.set(address, this);
  }

  add(subscriber: Subscriber): void {
    this.#subscribers.add(subscriber);
  }

  remove(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    if (this.#subscribers.size > 0) return;
    this.bridge.consumers.delete(this.address);
    // Paused, so that what is queued goes to the address's other consumers.
    this.consumer.pause();
    void this.consumer.unregister();
  }

  #deliver(message: BusMessage): void {
    const frame = this.bridge.format.delivery(this.address, message);
    const rule = ruleFor(this.rules, frame.body);
    const subscribers = this.#subscribers;
    if (!message.published) {
      for (const subscriber of rule ? subscribers : []) {
        if (subscriber.denial(rule)) continue;
        subscribers.delete(subscriber);
        subscribers.add(subscriber);
        subscriber.deliver(frame, message);
        return;
      }
      if (message.expectsReply) message.reject(noHandlers(this.address));
    } else if (rule) {
      const encoded = new EncodedMessage(JSON.stringify(frame), true);
      for (const subscriber of subscribers) {
        if (!rule.login || !subscriber.denial(rule)) subscriber.receive(encoded);
      }
    }
  }
}

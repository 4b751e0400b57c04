import { type BusMessage, type Consumer, noHandlers } from '../../core/bus/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { Parcel } from '../sockjs/index.js';
import type { Dialect } from './frame-format.js';
import { type Permit, permitFor } from './rules.js';
import type { Frame } from './types.js';

interface Subscriber {
  denial(permit: Permit | undefined): string | undefined;
  deliver(frame: Frame, message: BusMessage): void;
  receive(parcel: Parcel): void;
}

/** All clients of one instance that registered an address. They share one consumer and one encoding. */
export class Topic {
  readonly consumer: Consumer;
  /** In the order of their turns. */
  readonly #members = new Set<Subscriber>();

  constructor(
    private readonly bridge: { ctx: AnyContext; dialect: Dialect; topics: Map<string, Topic> },
    readonly address: string,
    readonly permits: readonly Permit[],
  ) {
    const deliver = (message: unknown): void => this.#deliver(message as BusMessage);
    this.consumer = bridge.ctx.bus.consumer(address, deliver, { autoReply: false });
    bridge.topics.set(address, this);
  }

  add(member: Subscriber): void {
    this.#members.add(member);
  }

  remove(member: Subscriber): void {
    this.#members.delete(member);
    if (this.#members.size > 0) return;
    this.bridge.topics.delete(this.address);
    // Paused, so that what is queued goes to the address's other consumers.
    this.consumer.pause();
    void this.consumer.unregister();
  }

  #deliver(message: BusMessage): void {
    const frame = this.bridge.dialect.delivery(this.address, message);
    const permit = permitFor(this.permits, frame.body);
    const members = this.#members;
    if (!message.published) {
      for (const member of permit ? members : []) {
        if (member.denial(permit)) continue;
        members.delete(member);
        members.add(member);
        member.deliver(frame, message);
        return;
      }
      if (message.expectsReply) message.reject(noHandlers(this.address));
    } else if (permit) {
      const parcel = new Parcel(JSON.stringify(frame), true);
      for (const member of members) {
        if (!permit.login || !member.denial(permit)) member.receive(parcel);
      }
    }
  }
}

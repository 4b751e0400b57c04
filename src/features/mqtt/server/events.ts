import { invalidArgument } from '../../../base/errors/index.js';
import { isThenable } from '../../../base/util/index.js';
import type {
  MqttAck,
  MqttAuth,
  MqttClose,
  MqttDisconnect,
  MqttMessage,
  MqttSubscribe,
  MqttUnsubscribe,
} from '../types.js';

export interface Events {
  subscribe: MqttSubscribe;
  unsubscribe: MqttUnsubscribe;
  publish: MqttMessage;
  puback: MqttAck;
  pubrec: MqttAck;
  pubrel: MqttAck;
  pubcomp: MqttAck;
  ping: undefined;
  auth: MqttAuth;
  disconnect: MqttDisconnect;
  close: MqttClose;
}

type Handler<Name extends keyof Events> = (event: Events[Name]) => unknown;
type Undo = () => void;

/** What a client can do. A handler that throws or rejects closes its client, and is reported. */
export class EndpointEvents {
  readonly #handlers: { [Name in keyof Events]?: readonly Handler<Name>[] } = {};

  onSubscribe(handler: (request: MqttSubscribe) => unknown): Undo {
    return this.#add('subscribe', handler);
  }

  onUnsubscribe(handler: (request: MqttUnsubscribe) => unknown): Undo {
    return this.#add('unsubscribe', handler);
  }

  onPublish(handler: (message: MqttMessage) => unknown): Undo {
    return this.#add('publish', handler);
  }

  onPuback(handler: (ack: MqttAck) => unknown): Undo {
    return this.#add('puback', handler);
  }

  /** With a handler here and no `autoAck`, calling `pubrel` is up to you. */
  onPubrec(handler: (ack: MqttAck) => unknown): Undo {
    return this.#add('pubrec', handler);
  }

  onPubrel(handler: (ack: MqttAck) => unknown): Undo {
    return this.#add('pubrel', handler);
  }

  onPubcomp(handler: (ack: MqttAck) => unknown): Undo {
    return this.#add('pubcomp', handler);
  }

  /** The ping has been answered already. */
  onPing(handler: () => unknown): Undo {
    return this.#add('ping', handler);
  }

  onAuth(handler: (auth: MqttAuth) => unknown): Undo {
    return this.#add('auth', handler);
  }

  /** The client said goodbye. `onClose` follows. */
  onDisconnect(handler: (disconnect: MqttDisconnect) => unknown): Undo {
    return this.#add('disconnect', handler);
  }

  /** Called once, however the connection ends. */
  onClose(handler: (close: MqttClose) => unknown): Undo {
    return this.#add('close', handler);
  }

  /** @internal */
  handles(name: keyof Events): boolean {
    return (this.#handlers[name]?.length ?? 0) > 0;
  }

  /** @internal Gives a promise if a handler has not finished. It never rejects. */
  emit<Name extends keyof Events>(
    this: EndpointEvents & { crashed(error: unknown): void },
    name: Name,
    event: Events[Name],
  ): Promise<unknown> | undefined {
    const handlers: readonly Handler<Name>[] | undefined = this.#handlers[name];
    let running: Promise<unknown> | undefined;
    for (const handler of handlers ?? []) {
      try {
        const result = handler(event);
        if (!isThenable(result)) continue;
        running = Promise.all([running, result.then(undefined, (error) => this.crashed(error))]);
      } catch (error) {
        this.crashed(error);
      }
    }
    return running;
  }

  #add<Name extends keyof Events>(name: Name, handler: Handler<Name>): Undo {
    if (typeof handler !== 'function') throw invalidArgument(`A ${name} handler is a function.`);
    const all = this.#handlers as Record<Name, readonly Handler<Name>[] | undefined>;
    all[name] = all[name]?.concat(handler) ?? [handler];
    return () => {
      all[name] = all[name]?.filter((other) => other !== handler);
    };
  }
}

import type { TransferListItem } from 'node:worker_threads';
import { describeThrown, reviveThrown, type Thrown } from '../../base/values/index.js';

type Method = (...args: never[]) => unknown;
type Methods<T> = { [Name in keyof T]: Method };

export interface RpcPort {
  postMessage(message: unknown, transfer?: readonly TransferListItem[]): void;
  on(event: 'message', listener: (message: Packet) => void): unknown;
}

/** A call has a name; with `id` 0 it wants no answer. */
type Packet =
  { id: number; name: string; args: unknown[] } | { id: number; result?: unknown; error?: Thrown };

/** Typed calls between the main thread and one other. Calls start in the order in which they were made. */
export class Rpc<Remote extends Methods<Remote>> {
  readonly #open = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #lastId = 0;
  #closed: Error | undefined;

  constructor(private readonly wire: RpcPort) {}

  serve<Local extends Methods<Local>>(methods: Local): void {
    this.wire.on('message', async (packet) => {
      if (!('name' in packet)) return this.#settle(packet);
      const { id, name, args } = packet;
      const invoke = (): unknown => Reflect.apply(methods[name as keyof Local], methods, args);
      if (id === 0) return invoke();
      try {
        this.wire.postMessage({ id, result: await invoke() });
      } catch (error) {
        this.wire.postMessage({ id, error: describeThrown(error) });
      }
    });
  }

  call<Name extends keyof Remote>(
    name: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      const id = ++this.#lastId;
      this.wire.postMessage({ id, name, args });
      this.#open.set(id, { resolve, reject });
    });
  }

  notify<Name extends keyof Remote>(
    name: Name,
    args: Parameters<Remote[Name]>,
    transfer?: readonly TransferListItem[],
  ): void {
    if (!this.#closed) this.wire.postMessage({ id: 0, name, args }, transfer);
  }

  close(reason: Error): void {
    this.#closed = reason;
    for (const call of this.#open.values()) call.reject(reason);
    this.#open.clear();
  }

  #settle({ id, result, error }: { id: number; result?: unknown; error?: Thrown }): void {
    const call = this.#open.get(id);
    this.#open.delete(id);
    if (error) call?.reject(reviveThrown(error));
    else call?.resolve(result as never);
  }
}

/** Two ends of a wire within one thread, so that the main thread is served like any other. */
export function loopback(): [RpcPort, RpcPort] {
  const listeners: ((message: Packet) => void)[] = [];
  const end = (own: number): RpcPort => ({
    // A turn of the event loop, as a real port takes: a loop of calls must not starve I/O.
    postMessage: (message) => void setImmediate(() => listeners[1 - own]?.(message as Packet)),
    on: (_event, listener) => {
      listeners[own] = listener;
    },
  });
  return [end(0), end(1)];
}

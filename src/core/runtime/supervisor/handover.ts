import { createRequire } from 'node:module';
import { Socket } from 'node:net';
import type { TransferListItem } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import { Counter } from '../protocol.js';
import type { RuntimeOptions } from '../types.js';
import { Relay } from './relay.js';
import type { TempFolder } from './temp-folder.js';
import type { Thread } from './tree.js';

const DUPLICATE_CLOSE_ON_EXEC: Partial<Record<NodeJS.Platform, number>> = {
  linux: 1030,
  darwin: 67,
};

/** Descriptors that were sent to a thread, and that it may not have taken yet. */
interface InTransit {
  sent: number;
  descriptors: Fifo<{ fd: number; redeal(socket: Socket): void }>;
}

/** Moves an accepted connection to the thread that will serve it, in the best way that there is. */
export class Handover {
  readonly #duplicate: ((fd: number) => number) | undefined;
  readonly #inTransit = new WeakMap<Thread, InTransit>();
  #canTransfer: boolean;
  #relay: Relay | undefined;

  constructor(
    private readonly way: RuntimeOptions['handover'],
    private readonly tempFolder: TempFolder,
  ) {
    this.#duplicate = (way ?? 'descriptor') === 'descriptor' ? loadDuplicate() : undefined;
    this.#canTransfer = way !== 'relay';
    if (way === 'descriptor' && !this.#duplicate) {
      throw new VerticleError(
        'HANDOVER_UNAVAILABLE',
        'Handing over descriptors needs Linux or macOS, and the package koffi. Install it, or leave handover unset.',
      );
    }
  }

  /** `redeal` gets the connection back if the thread dies before it has taken it. */
  give(socket: Socket, thread: Thread, listener: number, redeal: (socket: Socket) => void): void {
    const fd = this.#duplicate?.(Reflect.get(socket, '_handle').fd) ?? -1;
    if (fd >= 0) {
      socket.destroy();
      const inTransit = this.#untaken(thread);
      inTransit.sent++;
      inTransit.descriptors.push({ fd, redeal });
      thread.rpc.notify('connection', [listener, { fd }]);
    } else if (thread.kind === 'main' && this.way !== 'relay') {
      thread.rpc.notify('connection', [listener, { socket }]);
    } else if (!this.#transfer(socket, thread, listener)) {
      this.#relay ??= new Relay(this.tempFolder);
      thread.rpc.notify('connection', [listener, this.#relay.offer(socket)]);
    }
  }

  /** How many connections wait for a thread that is busy or blocked. */
  backlog(thread: Thread): number {
    return this.#untaken(thread).descriptors.length;
  }

  recover(dead: Thread): void {
    for (const { fd, redeal } of this.#untaken(dead).descriptors.takeAll()) {
      const options = {
        fd,
        readable: true,
        writable: true,
        allowHalfOpen: true,
        pauseOnCreate: true,
      };
      redeal(new Socket(options));
    }
  }

  close(): void {
    this.#relay?.close();
  }

  #transfer(socket: Socket, thread: Thread, listener: number): boolean {
    if (!this.#canTransfer) return false;
    try {
      thread.rpc.notify(
        'connection',
        [listener, { socket }],
        [socket as unknown as TransferListItem],
      );
    } catch {
      this.#canTransfer = false;
    }
    return this.#canTransfer;
  }

  #untaken(thread: Thread): InTransit {
    const inTransit = this.#inTransit.get(thread) ?? { sent: 0, descriptors: new Fifo() };
    this.#inTransit.set(thread, inTransit);
    const untaken =
      (inTransit.sent - Atomics.load(thread.setup.counters, Counter.CONNECTIONS_TAKEN)) | 0;
    while (inTransit.descriptors.length > untaken) inTransit.descriptors.shift();
    return inTransit;
  }
}

function loadDuplicate(): ((fd: number) => number) | undefined {
  const command = DUPLICATE_CLOSE_ON_EXEC[process.platform];
  if (command === undefined) return undefined;
  try {
    const koffi = createRequire(import.meta.url)('koffi');
    const fcntl = koffi.load(null).func('int fcntl(int, int, ...)');
    return (fd) => fcntl(fd, command, 'int', 0);
  } catch {
    // It is an optional dependency, and the other ways work without it.
    return undefined;
  }
}

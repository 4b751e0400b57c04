import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const KINDS = new Map([
  ['Timeout', 'a timer'],
  ['TCPSERVERWRAP', 'a server'],
  ['TCPWRAP', 'a socket'],
  ['UDPWRAP', 'a UDP socket'],
  ['PROCESSWRAP', 'a child process'],
  ['FSEVENTWRAP', 'a file watcher'],
]);
const TOOLKIT = new URL('../../../', import.meta.url);
/** Milliseconds for what is closing to finish doing so. */
const GRACE = 500;

interface Handle {
  hasRef?(): boolean | undefined;
  _destroyed?: boolean;
}

/** Finds what verticles open behind the back of their `ctx`. It is slow, and meant for tests. */
export class LeakWatch {
  readonly #owner = new AsyncLocalStorage<string>();
  readonly #handles = new Map<number, { handle: Handle; text: string }>();
  readonly #hook = createHook({
    init: (id, type, _trigger, handle) => this.#note(id, type, handle),
    destroy: (id) => void this.#handles.delete(id),
  }).enable();

  /** On the main thread, only what descends from a verticle's start is known to be the verticle's. */
  constructor(private readonly thread: string) {}

  run<T>(verticle: string, start: () => T): T {
    return this.#owner.run(verticle, start);
  }

  /** What would keep the thread alive. */
  async finish(): Promise<string[]> {
    this.#hook.disable();
    this.#owner.disable();
    const open = (): string[] =>
      [...this.#handles.values()]
        .filter(({ handle }) => !handle._destroyed && handle.hasRef?.())
        .map(({ text }) => text);
    for (let waited = 0; waited < GRACE && open().length > 0; waited += 20) await sleep(20);
    return open();
  }

  #note(id: number, type: string, handle: Handle): void {
    const kind = KINDS.get(type);
    const owner = kind && this.#owner.getStore();
    if (!kind || (!owner && this.thread === 'main')) return;
    const place = caller();
    const ours = place?.includes(TOOLKIT.href) || place?.includes(fileURLToPath(TOOLKIT));
    if (ours || (!place && type === 'Timeout')) return;
    const text = `${kind} of ${owner ?? `a verticle on ${this.thread}`}`;
    this.#handles.set(id, { handle, text: place ? `${text}, opened ${place}` : text });
  }
}

/** The first frame below Node's own, which are the ones that call the hook. */
function caller(): string | undefined {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 30;
  const frames = `${new Error().stack}`.split('\n').slice(1);
  Error.stackTraceLimit = limit;
  const isNode = (frame: string): boolean => /[( ]node:|<anonymous>\)$/.test(frame);
  return frames
    .slice(frames.findIndex(isNode))
    .find((frame) => !isNode(frame))
    ?.trim();
}

import { createInterface } from 'node:readline';
import { PassThrough, type Readable, type Writable } from 'node:stream';
import type { AnyContext } from '../../core/runtime/index.js';

export interface PromptOptions {
  input: Readable;
  output: Writable;
  /** A terminal gets line editing. Other input is a script, whose lines run one after the other. */
  terminal: boolean;
  /** Runs in the thread's own scope. Otherwise it has one to itself, with its own `console`. */
  useGlobal?: boolean;
  historyFile?: string | undefined;
}

/** Runs Node's REPL with `ctx` in scope. Resolves when the user leaves, or the input ends. */
export async function runPrompt(ctx: AnyContext, options: PromptOptions): Promise<void> {
  const { input, output, terminal, historyFile, useGlobal } = options;
  // Loaded on use: it brings in `node:domain`, which slows every event emitter of the thread.
  const { start } = await import('node:repl');
  const script = new PassThrough();
  const repl = start({
    input: terminal ? input : script,
    output,
    terminal,
    prompt: terminal ? 'verticle> ' : '',
    useColors: terminal && !process.env.NO_COLOR,
    ignoreUndefined: true,
    preview: false,
    useGlobal,
  });
  const furnish = (scope: object): unknown => Object.assign(scope, { ctx });
  furnish(repl.context);
  let open = true;
  const left = new Promise<void>((resolve) => repl.on('reset', furnish).once('exit', resolve)).then(
    () => {
      open = false;
    },
  );
  output.once('close', () => open && repl.close());
  if (terminal) {
    if (historyFile) repl.setupHistory(historyFile, () => undefined);
    return left;
  }

  // The REPL asks for a prompt when a line has finished, with all that it awaits.
  let finished: (() => void) | undefined;
  repl.displayPrompt = () => finished?.();
  const lines = createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY });
  void left.then(() => {
    finished?.();
    lines.close();
  });
  for await (const line of lines) {
    if (!open) break;
    await new Promise<void>((resolve) => {
      finished = resolve;
      script.write(`${line}\n`);
    });
  }
  script.end();
  return left;
}

import { closeSync, openSync, writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { threadId } from 'node:worker_threads';
import { invalidArgument, messageOf } from '../../../base/errors/index.js';
import { LOG_LEVELS, type LogLevel, type LogOptions, type LogSetup } from './types.js';

const WRITER = 0;
const FILE_CLOSED = 1;
const NEVER_SET = 2;
/** From here on, the state holds the hashes of what is said only once. */
const SAID = 3;
const MAX_SAID = 1024;

export function openLog(options: LogOptions = {}): LogSetup {
  const fromEnvironment = LOG_LEVELS.find((name) => name === process.env.LOG_LEVEL?.toLowerCase());
  const level: LogLevel = options.level ?? fromEnvironment ?? 'info';
  if (!LOG_LEVELS.includes(level)) {
    throw invalidArgument(`The log level "${level}" is none of ${LOG_LEVELS.join(', ')}.`);
  }
  return {
    level,
    stdout: options.stdout !== false && (options.format ?? (isatty(1) ? 'pretty' : 'json')),
    color: isatty(1) && !process.env.NO_COLOR,
    fd: options.file === undefined ? undefined : openFile(options.file),
    tapped: options.onRecord !== undefined,
    state: new Int32Array(new SharedArrayBuffer(4 * (SAID + MAX_SAID))),
  };
}

function openFile(file: string): number {
  try {
    return openSync(file, 'a');
  } catch (error) {
    throw invalidArgument(`Cannot write the log file ${file}: ${messageOf(error)}`);
  }
}

export function closeLog({ fd, state }: LogSetup): void {
  if (fd !== undefined && Atomics.exchange(state, FILE_CLOSED, 1) === 0) closeSync(fd);
}

/** True for the first on any thread to ask about `text`, and for all once too much has been said. */
export function isFirstToSay({ state }: LogSetup, text: string): boolean {
  let hash = 0;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 16_777_619) || 1;
  for (let slot = SAID; slot < state.length; slot++) {
    const found = Atomics.compareExchange(state, slot, 0, hash);
    if (found === 0 || found === hash) return found === 0;
  }
  return true;
}

export function writeToFile({ fd, state }: LogSetup, line: string): void {
  if (fd !== undefined && Atomics.load(state, FILE_CLOSED) === 0) writeWhole(state, fd, line);
}

/**
 * Writes at once, from any thread, so that no line waits in a buffer when a thread or the process
 * ends. One thread writes at a time, or long lines would mix in a pipe.
 */
export function writeWhole(state: Int32Array, fd: number, data: string | Uint8Array): void {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  for (;;) {
    const writer = Atomics.compareExchange(state, WRITER, 0, threadId + 1);
    // A writer that was ended in mid-line never lets go; go on without it.
    if (writer === 0 || Atomics.wait(state, WRITER, writer, 1000) === 'timed-out') break;
  }
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(fd, bytes, written);
    } catch (error) {
      // Any other error means that the reader has gone, which must not stop the service.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') break;
      Atomics.wait(state, NEVER_SET, 0, 1);
    }
  }
  Atomics.store(state, WRITER, 0);
  Atomics.notify(state, WRITER, 1);
}

/** Node passes a thread's console output through the main thread, and drops what is left at exit. */
export function writeConsoleDirectly({ state }: LogSetup): void {
  [process.stdout, process.stderr].forEach((stream, index) => {
    stream._writev = undefined;
    stream._write = (chunk, _encoding, done): void => {
      writeWhole(state, index + 1, chunk);
      done();
    };
  });
}

import { createRequire } from 'node:module';
import type Pino from 'pino';
import type { Ambient } from '../../bus/index.js';
import { pretty } from './pretty.js';
import { writeToFile, writeWhole } from './sink.js';
import { LOG_LEVELS, type Logger, type LogLevel, type LogMethod, type LogSetup } from './types.js';

export interface LogOrigin {
  thread: string;
  ambient(): Ambient;
  tap(line: string): void;
}

export function createLogger(setup: LogSetup, origin: LogOrigin): Logger {
  return lazyLogger(setup.level, () => createPino(setup, origin));
}

/** Pino is loaded with a thread's first line, so a quiet thread starts sooner and stays smaller. */
function lazyLogger(threshold: LogLevel, make: () => Pino.Logger): Logger {
  let made: Pino.Logger | undefined;
  const pino = (): Pino.Logger => {
    made ??= make();
    return made;
  };
  const method = (level: LogLevel): LogMethod =>
    LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(threshold)
      ? () => undefined
      : (...args: unknown[]) => Reflect.apply(pino()[level], pino(), fieldsFirst(args));
  return {
    trace: method('trace'),
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
    fatal: method('fatal'),
    child: (fields) => lazyLogger(threshold, () => pino().child(apart(fields))),
  };
}

/** Pino would drop what follows a message that has no placeholder for it. */
function fieldsFirst(args: unknown[]): unknown[] {
  const [message, ...details] = args;
  if (typeof message !== 'string' || details.length === 0 || /%[sdjoO]/.test(message)) return args;
  const [only] = details;
  const isRecord = details.length === 1 && typeof only === 'object' && !Array.isArray(only);
  return [isRecord ? only : { details }, message];
}

/** A user's `level` or `time` would otherwise replace the line's own. */
function apart(fields: Record<string, unknown>): Record<string, unknown> {
  if (!('level' in fields || 'time' in fields)) return fields;
  const { level, time, ...rest } = fields;
  return { ...rest, _level: level, _time: time };
}

export function loadPino(): typeof Pino {
  return createRequire(import.meta.url)('pino');
}

function createPino(setup: LogSetup, origin: LogOrigin): Pino.Logger {
  const pino = loadPino();
  const write = (line: string): void => {
    if (setup.stdout === 'json') writeWhole(setup.state, 1, line);
    else if (setup.stdout) writeWhole(setup.state, 1, pretty(JSON.parse(line), setup.color));
    writeToFile(setup, line);
    origin.tap(line);
  };
  return pino(
    {
      level: setup.level,
      base: { thread: origin.thread },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }), log: apart },
      mixin() {
        const traceparent = origin.ambient().current?.trace?.traceparent;
        return traceparent ? { traceId: traceparent.slice(3, 35) } : {};
      },
    },
    { write },
  );
}

import type { LogLevel, LogRecord } from './types.js';

const COLORS: Partial<Record<LogLevel, number>> = { info: 32, warn: 33, error: 31, fatal: 35 };
const GREY = 90;

/** One record for a person to read. */
export function pretty(record: LogRecord, color: boolean): string {
  const { level, time, msg = '', thread, verticle, instance, err, ...fields } = record;
  const paint = (code: number, text: string): string =>
    color ? `\x1b[${code}m${text}\x1b[0m` : text;
  const parts = [
    paint(GREY, new Date(time).toTimeString().slice(0, 8)),
    paint(COLORS[level] ?? GREY, level.toUpperCase().padEnd(5)),
    paint(GREY, verticle === undefined ? thread : `${verticle}#${instance}`),
    inert(String(msg)),
    ...Object.entries(fields).map(([name, value]) =>
      paint(GREY, inert(`${name}=${JSON.stringify(value)}`)),
    ),
  ];
  const trace = err ? inert(`\n${err.stack ?? JSON.stringify(err)}`) : '';
  return `${parts.join(' ')}${trace}\n`;
}

/** Logged text can neither drive the terminal nor pass for a line of its own. */
function inert(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) =>
    character === '\n' ? '\n    ' : `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

import { putPath, type Values } from './values.js';

/** Only spellings that a number keeps: not `007`, `+44` or `1.10`. */
const DECIMAL = /^-?(?:(?:0|[1-9]\d*)(?:\.0)?|(?:0|[1-9]\d*)?\.\d*[1-9])$/;
const SCIENTIFIC = /^-?[1-9](?:\.\d+)?e[+-]?\d{1,2}$/i;
const NUMBER = /^[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d{1,2})?$/i;

const STRING_COMMENT_OR_NUMBER =
  /"[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*'|\/\/[^\n]*|\/\*.*?\*\/|[\w$.+-]+/gs;

/** Whether it is a whole number with more digits than a `number` holds. */
export function isLongInteger(text: string): boolean {
  return /^[+-]?\d{16,}$/.test(text) && !Number.isSafeInteger(Number(text));
}

/** Runs a JSON parser so that whole numbers that would lose digits come out as text. */
export function parseExactly(text: string, parse: (text: string) => unknown = JSON.parse): unknown {
  const value = parse(text);
  if (!/\d{16}/.test(text)) return value;
  return parse(
    text.replace(STRING_COMMENT_OR_NUMBER, (token) =>
      isLongInteger(token) ? `"${token}"` : token,
    ),
  );
}

/** Gives text from a source without types the type that it looks like, where that loses nothing. */
export function convert(text: string): unknown {
  if (/^(?:true|false)$/i.test(text)) return text.length === 4;
  if (DECIMAL.test(text) || SCIENTIFIC.test(text)) {
    const digits = text.replace(/e.*|\D/gi, '').replace(/^0+/, '');
    const exact = digits.length <= 15 || (String(Number(text)) === text && !isLongInteger(text));
    return exact && text !== '-0' ? Number(text) : text;
  }
  const whole = /^(?:\{.*\}|\[.*\])$/s.test(text) ? tryJson(text) : undefined;
  const isList = /^\s*(?:[-\d"]|true|false|null)/.test(text) && text.includes(',');
  return whole ?? (isList ? tryJson(`[${text}]`) : undefined) ?? text;
}

/** All that a text can stand for, for a schema to choose from. */
export function readingsOf(text: string): unknown[] {
  const trimmed = text.trim();
  const readings = [text, ...scalarsOf(trimmed)];
  if (/^["[{]/.test(trimmed)) return [...readings, convert(trimmed)];
  const items = trimmed === '' ? [] : trimmed.split(',').map((item) => item.trim());
  return [...readings, items, items.map((item) => scalarsOf(item)[0] ?? item)];
}

function scalarsOf(text: string): unknown[] {
  const isNumber = NUMBER.test(text) && !isLongInteger(text);
  const scalars: unknown[] = isNumber ? [Number(text)] : [];
  if (/^(?:true|yes|on|1)$/i.test(text)) scalars.push(true);
  if (/^(?:false|no|off|0)$/i.test(text)) scalars.push(false);
  return scalars;
}

/** `undefined` if it is not JSON. */
export function tryJson(json: string): unknown {
  try {
    return parseExactly(json);
  } catch {
    return undefined;
  }
}

/** Makes values of text pairs, as the options `raw-data` and `hierarchical` ask. */
export function fromPairs(pairs: Iterable<[string, string]>, config: Values): Values {
  const values: Values = {};
  for (const [key, text] of pairs) {
    const value = config['raw-data'] ? text : convert(text);
    putPath(values, config.hierarchical ? key.split('.') : [key], value, text);
  }
  return values;
}

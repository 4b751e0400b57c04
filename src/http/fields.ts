import { VerticleError } from '../errors/index.js';

const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;

export function checkName(name: string): string {
  if (TOKEN.test(name)) return name.toLowerCase();
  throw new VerticleError('INVALID_HEADER', `${JSON.stringify(name)} cannot be a header's name.`);
}

export function checkValue(what: string, value: string | number): string {
  const text = typeof value === 'number' ? String(value) : value;
  if (typeof text === 'string' && !NOT_FIELD_TEXT.test(text)) return text;
  throw new VerticleError(
    'INVALID_HEADER',
    `The value of ${what} must be Latin-1 text with no line break or control character. Encode it first.`,
  );
}

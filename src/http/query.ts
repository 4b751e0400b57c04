import { HttpError } from '../errors/index.js';

const MAX_PARAMETERS = 1000;

export function decodeComponent(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    throw new HttpError(400, 'The URL has a bad percent escape.', { code: 'BAD_ESCAPE' });
  }
}

/** Unlike `URLSearchParams`, this refuses a bad escape, and does not guess at it. */
export function parseQuery(text: string): [string, string][] {
  const parts = text.replaceAll('+', ' ').split('&', MAX_PARAMETERS + 1);
  if (parts.length > MAX_PARAMETERS) {
    throw new HttpError(400, `There are more than ${MAX_PARAMETERS} parameters.`);
  }
  return parts.filter(Boolean).map((part) => {
    const equals = part.indexOf('=');
    if (equals < 0) return [decodeComponent(part), ''];
    return [decodeComponent(part.slice(0, equals)), decodeComponent(part.slice(equals + 1))];
  });
}

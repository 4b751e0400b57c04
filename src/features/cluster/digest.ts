import { createHash } from 'node:crypto';

/** Any text as a token of a subject or a stream's name. Stored data depends on it. */
export function digest(text: string): string {
  return createHash('sha256').update(JSON.stringify(text)).digest('hex').slice(0, 32);
}

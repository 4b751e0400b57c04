import { isIPv6 } from 'node:net';

/** With no comma, which is how a proxy joins two. */
const HOST = /^(?:(?:[\w\-.~!$&'()*+;=]|%[\da-f]{2})*|\[([\da-f:.]+)(?:%[\w\-.~]+)?\])(?::\d*)?$/i;

export const ABSOLUTE_URL: RegExp = /^https?:\/\/([^/?]*)/i;
export const BAD_HOST = 'a Host that is not a name or address with an optional port';

/** A host with an optional port (RFC 9112, 3.2). */
export function isHost(text: string): boolean {
  const match = HOST.exec(text);
  return match !== null && (match[1] === undefined || isIPv6(match[1]));
}

/** The host in an absolute target stands in for the header, so it is held to the same. */
export function namesBadHost(target: string): boolean {
  return !isHost(ABSOLUTE_URL.exec(target)?.[1] ?? '');
}

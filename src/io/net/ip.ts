import { isIP } from 'node:net';
import { invalidArgument } from '../../base/errors/index.js';

/** The 4 or 16 bytes of an IP address. */
export function bytesOfIp(address: string): Buffer {
  const family = isIP(address);
  if (family === 0) throw invalidArgument(`${address} is no IP address.`);
  if (family === 4) return Buffer.from(address.split('.').map(Number));
  // A URL spells a dotted tail in hexadecimal too.
  const { hostname } = new URL(`http://[${address.replace(/%.*/, '')}]`);
  const [head = '', tail = ''] = hostname
    .slice(1, -1)
    .split('::')
    .map((part) => part.replace(/(\w+):?/g, (_, group) => group.padStart(4, '0')));
  return Buffer.from(head + tail.padStart(32 - head.length, '0'), 'hex');
}

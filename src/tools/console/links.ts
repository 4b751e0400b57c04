import type { Link } from '../pages/index.js';
import type { Readings } from './readings.js';
import { HTTP } from './tables.js';

const MAX_LINKS = 200;

/** Who talks to whom. What an address delivers is shared among its senders as they send. */
export function linksOf(readings: Readings): Link[] {
  const links = new Map<string, Link>();
  for (const [to, { rate }] of readings.named(HTTP).by('verticle')) {
    links.set(JSON.stringify([null, to]), { from: null, to, rate, addresses: [] });
  }
  for (const [name, address] of readings.by('address')) {
    const sent = address.named('bus_sent_total');
    for (const [from, sender] of sent.by('verticle')) {
      for (const [to, receiver] of address.named('bus_delivered_total').by('verticle')) {
        const key = JSON.stringify([from, to]);
        const link = links.get(key) ?? { from, to, rate: 0, addresses: [] };
        links.set(key, link);
        link.rate += receiver.rate * (sender.rate / (sent.rate || 1));
        link.addresses.push(name);
      }
    }
  }
  const shown = [...links].sort(([, a], [, b]) => b.rate - a.rate).slice(0, MAX_LINKS);
  return shown.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, link]) => link);
}

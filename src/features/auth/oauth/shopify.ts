import { createHmac, timingSafeEqual } from 'node:crypto';

/** Whether `hmac` signs the other parameters, sorted by name, with the client's secret. */
export function hasShopifySignature(query: URLSearchParams, secret: string): boolean {
  const signed = new URLSearchParams(query);
  signed.delete('hmac');
  signed.sort();
  const expected = createHmac('sha256', secret)
    .update(signed.toString().replaceAll('+', '%20'))
    .digest();
  const given = Buffer.from(query.get('hmac') ?? '', 'hex');
  return given.length === expected.length && timingSafeEqual(given, expected);
}

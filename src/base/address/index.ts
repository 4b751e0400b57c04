import type { StandardSchemaV1 } from '@standard-schema/spec';

export type { JsonForm } from './json.js';
/** @internal */
export { jsonForm } from './json.js';

/** @internal Addresses that start with this belong to the toolkit, and no bridge lets them through. */
export const INTERNAL_PREFIX = '__verticle.';

/**
 * An address with the types of its messages. A schema may transform: the sender gives `Request`
 * and the consumer reads `Received`; the consumer gives `Reply` and the sender reads `Answer`.
 */
export interface Address<Request = unknown, Reply = unknown, Received = Request, Answer = Reply> {
  readonly name: string;
  readonly request?: StandardSchemaV1<Request, Received>;
  readonly reply?: StandardSchemaV1<Reply, Answer>;
}

/**
 * Declares an address once, by its types or by Standard Schemas that are checked at run time.
 *
 * @example
 * ```ts
 * import { address } from 'verticle/address';
 * const price = address<{ sku: string }, number>('price');
 * ctx.bus.consumer(price, ({ body }) => (body.sku === 'tea' ? 250 : 400));
 * ```
 */
export function address<Request, Reply = void>(name: string): Address<Request, Reply>;
export function address<Request = unknown, Reply = unknown, Received = Request, Answer = Reply>(
  name: string,
  schemas: {
    request?: StandardSchemaV1<Request, Received>;
    reply?: StandardSchemaV1<Reply, Answer>;
  },
): Address<Request, Reply, Received, Answer>;
export function address(name: string, schemas?: Omit<Address, 'name'>): Address {
  return { ...schemas, name };
}

/** @internal A schema's complaints by the dotted path of each field, the first for each. */
export function fieldsOf(issues: readonly StandardSchemaV1.Issue[]): Record<string, string> {
  const fields = new Map<string, string>();
  for (const { path = [], message } of issues) {
    const key = path.map((part) => String(typeof part === 'object' ? part.key : part)).join('.');
    if (!fields.has(key)) fields.set(key, message);
  }
  return Object.fromEntries(fields);
}

/** @internal A schema's complaints as one line of text. */
export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  return Object.entries(fieldsOf(issues))
    .map(([path, message]) => (path ? `${path}: ${message}` : message))
    .join('; ');
}

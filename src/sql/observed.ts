import type { CompiledQuery } from 'kysely';
import type { Queried } from '../bus/index.js';
import { type AnyContext, internals } from '../runtime/index.js';

/** Runs a query, in view of telemetry while that is on. */
export type Observed = <T>(query: CompiledQuery, run: (query: CompiledQuery) => T) => T;

export function observing(ctx: AnyContext, system: Queried['system']): Observed {
  const { name: verticle, probes } = internals(ctx);
  return (query, run) =>
    probes.query
      ? probes.query({ verticle, system, sql: query.sql }, () => run(query))
      : run(query);
}

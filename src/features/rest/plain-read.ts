import type { CompiledQuery, OperationNode, RawNode, SelectModifierNode } from 'kysely';
import { type DatabaseKind, isSelect } from '../../io/sql/index.js';

/** The parts of a query that only choose and arrange rows. A part that is not named here may do more. */
const PLAIN: ReadonlySet<string> = new Set(
  `Alias And BinaryOperation Case Cast Collate Column DataType Fetch From GroupBy GroupByItem Having
  Identifier Join JSONOperatorChain JSONPath JSONPathLeg JSONReference Limit List Offset On Operator
  Or OrderBy OrderByItem Parens Reference SchemableIdentifier SelectAll Selection SelectQuery
  SetOperation Table Tuple UnaryOperation ValueList When Where`
    .split(/\s+/)
    .map((name) => `${name}Node`),
);

/**
 * Whether a statement does the same outside a transaction as in one. On PostgreSQL a `select` can
 * write, lock and change settings, through raw SQL, a function or a lock clause.
 */
export function isPlainRead(kind: DatabaseKind, { sql, query }: CompiledQuery): boolean {
  return isSelect(sql) && (kind === 'sqlite' || isPlain(query));
}

function isPlain(part: unknown): boolean {
  if (typeof part !== 'object' || part === null) return true;
  if (Array.isArray(part)) return part.every(isPlain);
  const { kind } = part as OperationNode;
  if (kind === 'ValueNode' || kind === 'PrimitiveValueListNode') return true;
  if (kind === 'SelectModifierNode') return (part as SelectModifierNode).modifier === 'Distinct';
  // Kysely writes the direction of an order as raw SQL.
  if (kind === 'RawNode') return /^(?:asc|desc)$/.test((part as RawNode).sqlFragments.join('?'));
  return PLAIN.has(kind) && Object.values(part).every(isPlain);
}

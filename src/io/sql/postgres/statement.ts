import { invalidArgument } from '../../../base/errors/index.js';
import { boundedCache } from '../../../base/util/index.js';

const MAX_STATEMENTS = 1000;
const MAX_CHARACTERS = 1_000_000;
const MAX_CHARACTERS_OF_ONE = 50_000;

const QUOTED_OR_COMMENT = /'[^']*'|"[^"]*"|--[^\r\n]*|\/\*.*?\*\//gs;
/** What could hide a word from the pattern above. */
const HARD_TO_READ = /\\|\$\D|\*\/|;\s*\S/;
const DATA_STATEMENT = /^[\s(]*(?:select|with|values|table|insert|update|delete|merge)\b/;
const WRITES_OR_LOCKS = /\b(?:insert|update|delete|merge|into|share)\b/;
const BEFORE_PARENTHESIS = /[^\s(),=<>+*/|:-]+(?=\s*\()/g;
/** Keywords that a parenthesis may follow, and functions that neither wait nor change anything. */
const HARMLESS = new Set(
  `select distinct from join lateral on using where and or not in exists any all some as by having
  union intersect except case when then else between like ilike limit offset over filter group values
  materialized array row cast numeric varchar coalesce nullif greatest least count sum avg min max
  bool_and bool_or array_agg string_agg json_agg jsonb_agg to_json to_jsonb json_build_object
  jsonb_build_object json_build_array jsonb_build_array row_to_json row_number rank dense_rank lag
  lead lower upper length trim concat substring replace abs round floor ceil now extract date_trunc
  to_char unnest cardinality generate_series to_tsvector to_tsquery plainto_tsquery
  websearch_to_tsquery ts_rank pg_backend_pid`.split(/\s+/),
);

/** What is known of a text of SQL. */
export class Statement {
  /** It is one statement that reads or writes rows, and so can be prepared. */
  readonly preparable: boolean;
  /** It changes and locks nothing, so it may be sent twice. When in doubt, false. */
  readonly plainRead: boolean;
  /** The milliseconds that it has lately taken the server. Unknown until it has run. */
  cost: number | undefined = undefined;

  constructor(readonly sql: string) {
    if (sql.includes('\0')) throw invalidArgument('SQL cannot hold the character U+0000.');
    const words = wordsOf(sql.length > MAX_CHARACTERS_OF_ONE ? '' : sql);
    this.preparable = DATA_STATEMENT.test(words) && !HARD_TO_READ.test(words);
    this.plainRead =
      this.preparable &&
      !WRITES_OR_LOCKS.test(words) &&
      (words.match(BEFORE_PARENTHESIS) ?? []).every((word) => HARMLESS.has(word));
  }

  took(ms: number): void {
    this.cost = this.cost === undefined ? ms : this.cost + (ms - this.cost) / 8;
  }
}

/** The SQL in lower case, with `_` for each name or text in quotes, and no comments. */
function wordsOf(sql: string): string {
  const blank = (found: string): string => {
    if (found.includes('\\')) return '\\';
    return found[0] === '-' || found[0] === '/' ? ' ' : ' _';
  };
  return sql.replace(QUOTED_OR_COMMENT, blank).toLowerCase();
}

/** Gives the same `Statement` for the same SQL, while it is in use. */
export function statementCache(): (sql: string) => Statement {
  const known = boundedCache<string, Statement>({
    max: MAX_STATEMENTS,
    maxSize: MAX_CHARACTERS,
    maxEntrySize: MAX_CHARACTERS_OF_ONE,
    sizeCalculation: ({ sql }) => sql.length + 1,
  });
  return (sql) => {
    let statement = known.get(sql);
    if (!statement) {
      statement = new Statement(sql);
      known.set(sql, statement);
    }
    return statement;
  };
}

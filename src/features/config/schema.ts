// Where a source has only text, the schema chooses the type. A Standard Schema cannot be asked what
// it wants, so each text that it refuses is offered again in its next reading.

import type { StandardSchemaV1 } from '@standard-schema/spec';
import { VerticleError } from '../../base/errors/index.js';
import { isPlainObject, own } from '../../base/util/index.js';
import { readingsOf } from './convert.js';
import { merge, put, textAt, type Values } from './values.js';

type Issue = StandardSchemaV1.Issue & { code?: string };

/** Zod's codes for a value that has the right type, and breaks a rule. */
const BROKEN_RULE = /^(?:too_small|too_big|invalid_format|not_multiple_of|custom)$/;

interface Choice {
  path: string[];
  value: unknown;
  untried: unknown[];
}

export async function checkWith<Value>(
  schema: StandardSchemaV1<unknown, Value>,
  values: Values,
): Promise<Value> {
  const choices = new Map<string, Choice>();
  for (;;) {
    // A copy, since a schema may change what it is given.
    const result = await schema['~standard'].validate(merge([withChoices(values, choices)]));
    if (!result.issues) return result.value;
    const refused = new Set<Choice>();
    for (const issue of result.issues as Issue[]) {
      const choice = !BROKEN_RULE.test(issue.code ?? '') && choiceFor(values, issue, choices);
      if (choice && choice.untried.length > 0) refused.add(choice);
    }
    if (refused.size === 0) throw invalidConfig(result.issues);
    for (const choice of refused) choice.value = choice.untried.shift();
  }
}

/** The choice for the text that an issue is about, or is inside of. */
function choiceFor(values: Values, issue: Issue, choices: Map<string, Choice>): Choice | undefined {
  const path: string[] = [];
  let value: unknown = values;
  for (const key of keysOf(issue)) {
    if (!isPlainObject(value)) return undefined;
    const text = textAt(value, key);
    value = own(value, key);
    path.push(key);
    if (text === undefined) continue;
    const id = JSON.stringify(path);
    // The first reading comes again at the end, so that a failure is told in its terms.
    if (!choices.has(id)) choices.set(id, { path, value, untried: [...readingsOf(text), value] });
    return choices.get(id);
  }
  return undefined;
}

function withChoices(values: Values, choices: Map<string, Choice>): Values {
  if (choices.size === 0) return values;
  const chosen = merge([values]);
  for (const { path, value } of choices.values()) {
    const holder = path.slice(0, -1).reduce((above, key) => above[key] as Values, chosen);
    put(holder, path.at(-1) as string, value);
  }
  return chosen;
}

function keysOf({ path = [] }: Issue): string[] {
  return path.map((part) => String(typeof part === 'object' ? part.key : part));
}

function invalidConfig(issues: readonly Issue[]): VerticleError {
  const problems = issues.slice(0, 20).map((issue) => {
    const keys = keysOf(issue);
    return keys.length > 0 ? `${keys.join('.')}: ${issue.message}` : issue.message;
  });
  return new VerticleError('CONFIG_INVALID', `The config is invalid. ${problems.join('; ')}`);
}

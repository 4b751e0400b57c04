function wordsOf(name: string): string[] {
  return name
    .replace(/([\p{Ll}\p{N}])(\p{Lu})/gu, '$1 $2')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1 $2')
    .split(/[^\p{L}\p{N}]+/u)
    .filter(Boolean);
}

const capitalized = (word: string): string => word.replace(/^./u, (first) => first.toUpperCase());

export const snakeCase = (name: string): string => wordsOf(name).join('_').toLowerCase();
export const kebabCase = (name: string): string => wordsOf(name).join('-').toLowerCase();
export const pascalCase = (name: string): string => wordsOf(name).map(capitalized).join('');

export function camelCase(name: string): string {
  const [first = '', ...rest] = wordsOf(name);
  return first.toLowerCase() + rest.map(capitalized).join('');
}

/** Globals that generated code uses, or that linters forbid it to hide. */
const TAKEN = new Set(
  (
    'AbortSignal AggregateError Array ArrayBuffer Atomics BigInt Boolean DataView Date Error ' +
    'EvalError Function Infinity Intl Iterator JSON Map Math NaN Number Object Partial Promise ' +
    'Proxy RangeError Record ReferenceError Reflect RegExp Set String Symbol SyntaxError ' +
    'TypeError URIError URL WeakMap WeakRef WeakSet ZodType'
  ).split(' '),
);

export function typeName(name: string): string {
  const pascal = pascalCase(name);
  return TAKEN.has(pascal) ? `${pascal}Model` : pascal;
}

/** `listByBook` for the parent field `bookId`. */
export function listMethod(field: string): string {
  return `listBy${pascalCase(field).replace(/(?<=.)Id$/, '')}`;
}

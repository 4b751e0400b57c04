import { invalidArgument } from '../../base/errors/index.js';

export type OriginList = string | RegExp | readonly (string | RegExp)[];

/** A test for the listed origins. An expression must match the whole origin. */
export function originMatcher(list: OriginList): (origin: string) => boolean {
  const exact = new Set<string>();
  const expressions: RegExp[] = [];
  for (const item of [list].flat()) {
    if (item instanceof RegExp) {
      expressions.push(new RegExp(`^(?:${item.source})$`, item.flags.replace(/[gym]/g, '')));
    } else if (/^[a-z][a-z\d+.-]*:\/\/[^/*\sA-Z]+$/.test(item)) exact.add(item);
    else {
      throw invalidArgument(
        `An origin is a RegExp, or text such as "https://example.com" in lower case with no path or wildcard, but is ${JSON.stringify(item)}.`,
      );
    }
  }
  return (origin) => exact.has(origin) || expressions.some((pattern) => pattern.test(origin));
}

/** Bodies shorter than this have their lines remembered. */
const SHORT = 1024;
const MAX_TYPES = 8;

/** The last lines of a whole response's head. For a short body, making them anew is a tenth of the work. */
export class FramingLines {
  readonly #byType = new Map<string | undefined, (string | undefined)[]>();
  #type: string | undefined;
  #byLength: (string | undefined)[] | undefined;

  of(type: string | undefined, length: number): string {
    if (type !== this.#type || !this.#byLength) this.#turnTo(type);
    const known = this.#byLength;
    if (!known || length >= SHORT) return linesOf(type, length);
    known[length] ??= linesOf(type, length);
    return known[length];
  }

  #turnTo(type: string | undefined): void {
    const byType = this.#byType;
    if (!byType.has(type) && byType.size < MAX_TYPES) byType.set(type, new Array(SHORT));
    this.#type = type;
    this.#byLength = byType.get(type);
  }
}

/** Joined, not added up, so that each response copies one flat string. */
function linesOf(type: string | undefined, length: number): string {
  const typeLine = type === undefined ? '' : `content-type: ${type}\r\n`;
  return [typeLine, 'content-length: ', length, '\r\n\r\n'].join('');
}

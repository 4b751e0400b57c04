import { type Source, syntaxError } from '../text.js';

/** A place in a text, which moves past whatever is taken. */
export class Cursor {
  at = 0;

  constructor(readonly source: Source) {}

  /** Empty at the end. */
  get next(): string {
    return this.source.text.charAt(this.at);
  }

  error(what: string, offset = this.at): Error {
    return syntaxError(this.source, offset, what);
  }

  eat(word: string): boolean {
    if (!this.source.text.startsWith(word, this.at)) return false;
    this.at += word.length;
    return true;
  }

  /** Whether a sticky pattern matches here. */
  sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.source.text);
  }

  /** What a sticky pattern matches here, which is empty if it does not. */
  take(pattern: RegExp): string {
    const start = this.at;
    if (!this.sees(pattern)) return '';
    this.at = pattern.lastIndex;
    return this.source.text.slice(start, this.at);
  }

  expect(pattern: RegExp, problem: string): string {
    const text = this.take(pattern);
    if (text === '') throw this.error(problem);
    return text;
  }
}

import { isLongInteger } from '../../convert.js';
import { Cursor } from '../cursor.js';
import { type Scalar, scalar } from './tree.js';

// biome-ignore lint/suspicious/noControlCharactersInRegex: HOCON counts these separators as white space
const BLANKS = /(?:[^\S\n]|[\x1c-\x1f])+/y;
const COMMENT = /(?:#|\/\/)[^\n]*/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: as above
const UNQUOTED = /(?:[^\s\x1c-\x1f$"{}[\]:=,+#`^?!@*&\\/]+|\/(?!\/))+/y;
const NUMBER = /-?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?/y;
const TRIPLE_QUOTED = /"""(.*?"*)"""/sy;
const STRING_PART = /[^"\\\n]+|\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const WORDS = new Map<string, unknown>([
  ['true', true],
  ['false', false],
  ['null', null],
]);

/** The words of a HOCON text. */
export class Scanner extends Cursor {
  unexpected(wanted: string): Error {
    const { next } = this;
    const found = next === '' ? 'the end of the text' : next === '\n' ? 'a line end' : `'${next}'`;
    const hint = /[$:=+`^?!@*&\\]/.test(next) ? '. Put text that holds it in double quotes.' : '';
    return this.error(`expected ${wanted}, but found ${found}${hint}`);
  }

  blanks(): string {
    return this.take(BLANKS);
  }

  /** Passes white space and comments, and tells whether a line ended among them. */
  skip(): boolean {
    for (let ended = false; ; ended = true) {
      this.blanks();
      this.take(COMMENT);
      if (!this.eat('\n')) return ended;
    }
  }

  quoted(): string {
    const start = this.at;
    if (this.source.text.startsWith('"""', start)) {
      return this.expect(TRIPLE_QUOTED, 'this """ is never closed').slice(3, -3);
    }
    if (!this.eat('"')) throw this.unexpected('text in double quotes');
    while (this.take(STRING_PART));
    if (this.next === '\\') throw this.error('unknown escape. Write \\\\ for a backslash.');
    if (!this.eat('"')) throw this.error('this quote is not closed on its line', start);
    const inside = this.source.text.slice(start + 1, this.at - 1);
    return inside.replace(/\\(?:u....|.)/g, (code) => JSON.parse(`"${code}"`));
  }

  /** A number, a boolean, null or unquoted text. A number that would lose digits stays text. */
  bare(): Scalar | undefined {
    const number = this.take(NUMBER);
    const text = number + this.take(UNQUOTED);
    if (text === '') return undefined;
    if (text !== number) return scalar(WORDS.has(text) ? WORDS.get(text) : text, text);
    const lossy = /^-?0\d/.test(text) || isLongInteger(text) || !Number.isFinite(Number(text));
    return scalar(lossy ? text : Number(text), text);
  }

  /** A key, split at its unquoted dots. */
  path(): string[] {
    const start = this.at;
    const path: string[] = [];
    let key: string | undefined;
    const close = (): void => {
      if (key === undefined)
        throw this.error('a part of this key is empty. Write "" for it.', start);
      path.push(key);
      key = undefined;
    };
    for (let gap = ''; ; gap = this.blanks()) {
      if (this.next === '"') {
        key = (key ?? '') + gap + this.quoted();
        continue;
      }
      const word = this.take(UNQUOTED);
      if (word === '') break;
      for (const [index, piece] of (gap + word).split('.').entries()) {
        if (index > 0) close();
        if (piece !== '') key = (key ?? '') + piece;
      }
    }
    if (this.at === start) throw this.unexpected('a key');
    close();
    return path;
  }
}

import type { Source } from '../../text.js';
import { MAX_DEPTH, tooDeep } from '../../values.js';
import { Scanner } from './scanner.js';
import {
  absorb,
  assign,
  emptyFields,
  type Fields,
  type List,
  type Node,
  type Place,
  scalar,
} from './tree.js';

export interface Include extends Place {
  /** `name` is a bare quoted name. */
  how: string;
  target: string;
  required: boolean;
  /** The path of the object that it stands in. */
  prefix: string[];
}

const INCLUDE = /include(?=\s*"|\s+(?:required|file|url|classpath)\()/y;
const WRAPPER = /(?:file|url|classpath)\(/y;

const blank = (text: string): Node => ({ ...scalar(text), blank: true });
const ONE_SPACE = blank(' ');

/** Reads one text into a tree whose substitutions are still open. */
export class Parser extends Scanner {
  #depth: number;

  constructor(
    source: Source,
    private readonly prefix: string[],
    private readonly include: (include: Include) => Fields,
  ) {
    super(source);
    this.#depth = prefix.length;
  }

  document(): Fields {
    this.skip();
    if (this.next === '[') throw this.error('the text must hold an object, but holds a list');
    const root = this.#fields(this.prefix, this.eat('{') ? '}' : '');
    this.skip();
    if (this.next !== '') throw this.unexpected('the end of the text');
    return root;
  }

  /** Runs `item` for each of the things before `closer` that commas or line ends keep apart. */
  #each(closer: string, item: () => void): void {
    const opener = this.at - 1;
    if (++this.#depth > MAX_DEPTH) throw tooDeep(this.source.name);
    this.skip();
    for (let apart = true; this.next !== closer; ) {
      if (this.next === '') throw this.error('this bracket is never closed', opener);
      if (!apart) throw this.unexpected('a comma or a line end');
      item();
      apart = this.skip();
      if (this.eat(',')) {
        apart = true;
        this.skip();
      }
    }
    this.eat(closer);
    this.#depth--;
  }

  /** `here` is the object's path; inside a list it has none. */
  #fields(here: string[] | undefined, closer: string): Fields {
    const fields = emptyFields();
    this.#each(closer, () => {
      const offset = this.at;
      if (this.take(INCLUDE)) absorb(fields, this.#included(here ?? this.prefix, offset));
      else this.#field(fields, here);
    });
    return fields;
  }

  #field(fields: Fields, here: string[] | undefined): void {
    const path = this.path();
    const full = here && [...here, ...path];
    this.#depth += path.length - 1;
    if (this.#depth > MAX_DEPTH) throw tooDeep(this.source.name);
    const keyEnd = this.at;
    this.skip();
    const { source, at: offset } = this;
    if (this.eat('+=')) {
      if (!full) throw this.error('+= cannot be used inside a list', offset);
      this.skip();
      const appended: List = { kind: 'list', items: [this.#value(undefined)] };
      const open = { source, offset, outcome: 'open' } as const;
      const self: Node = { kind: 'substitution', path: full, prefix: [], optional: true, ...open };
      assign(fields, path, { kind: 'concatenation', parts: [self, appended], appended, ...open });
    } else if (this.next === '{' || this.eat('=') || this.eat(':')) {
      this.skip();
      assign(fields, path, this.#value(full));
    } else {
      this.at = keyEnd;
      throw this.unexpected("'=', ':' or '{' after the key");
    }
    this.#depth -= path.length - 1;
  }

  #value(here: string[] | undefined): Node {
    const { source, at: offset } = this;
    const first = this.#part(here);
    if (!first) throw this.unexpected('a value');
    const parts = [first];
    for (;;) {
      const gap = this.blanks();
      const part = this.#part(here);
      if (!part) break;
      if (gap) parts.push(gap === ' ' ? ONE_SPACE : blank(gap));
      parts.push(part);
    }
    if (parts.length === 1) return first;
    // Sliced, here and below: a list that has grown keeps room for 16 more, and the tree lives long.
    return { kind: 'concatenation', parts: parts.slice(), source, offset, outcome: 'open' };
  }

  #part(here: string[] | undefined): Node | undefined {
    const { source, prefix, at: offset } = this;
    if (this.next === '"') return scalar(this.quoted());
    if (this.eat('{')) return this.#fields(here, '}');
    if (this.eat('[')) {
      const items: Node[] = [];
      this.#each(']', () => items.push(this.#value(undefined)));
      return { kind: 'list', items: items.slice() };
    }
    if (!this.eat('${')) return this.bare();
    const optional = this.eat('?');
    this.blanks();
    const path = this.path().slice();
    if (!this.eat('}')) throw this.unexpected("'}' to end the substitution");
    const named = [...prefix, ...path];
    const isInside =
      here && named.length < here.length && named.every((key, at) => key === here[at]);
    const enclosed = isInside ? here : undefined;
    return {
      kind: 'substitution',
      path,
      prefix,
      optional,
      enclosed,
      source,
      offset,
      outcome: 'open',
    };
  }

  #included(prefix: string[], offset: number): Fields {
    this.skip();
    const required = this.eat('required(');
    this.skip();
    const wrapper = this.take(WRAPPER);
    this.skip();
    const target = this.quoted();
    for (let open = Number(required) + Number(wrapper !== ''); open > 0; open--) {
      this.skip();
      if (!this.eat(')')) throw this.unexpected("')'");
    }
    const how = wrapper.slice(0, -1) || 'name';
    return this.include({ how, target, required, prefix, source: this.source, offset });
  }
}

import { Composer, type CST, type Document, isScalar, Lexer, Parser } from 'yaml';

/** What we change in the library's lexer, which has no option for it. */
interface LexerInternals {
  indentNext: number;
  parseFlowCollection(): Generator<string, unknown>;
  parseQuotedScalar(): Generator<string, unknown>;
}

/** The documents that have content or errors. */
export function documentsOf(text: string): Document.Parsed[] {
  const strict = compose(text, new Lexer());
  if (strict.every(isSound)) return strict;
  // Where both fail, the strict error is nearer to the cause.
  const lenient = compose(text, lenientLexer());
  return lenient.every(isSound) ? lenient : strict;
}

const isSound = ({ errors }: Document.Parsed): boolean => errors.length === 0;

function compose(text: string, lexer: Lexer): Document.Parsed[] {
  // The library compares each key with every other and searches for each alias, so both are ours to do.
  const composer = new Composer({ schema: 'failsafe', resolveKnownTags: false, uniqueKeys: false });
  return [...composer.compose(tokensOf(text, lexer), true, text.length)].filter((document) => {
    const { contents } = document;
    const isEmpty = isScalar(contents) && contents.type === 'PLAIN' && !contents.value;
    return !isSound(document) || (contents !== null && !isEmpty);
  });
}

function* tokensOf(text: string, lexer: Lexer): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of lexer.lex(text)) yield* parser.next(lexeme);
  yield* parser.end();
}

/** As SnakeYAML and libyaml, it asks for no indentation inside brackets and quotes. */
function lenientLexer(): Lexer {
  const lexer = new Lexer();
  const internals = lexer as unknown as LexerInternals;
  for (const name of ['parseFlowCollection', 'parseQuotedScalar'] as const) {
    const strict = internals[name];
    internals[name] = function* () {
      const { indentNext } = internals;
      internals.indentNext = 0;
      const next = yield* strict.call(internals);
      internals.indentNext = indentNext;
      return next;
    };
  }
  return lexer;
}

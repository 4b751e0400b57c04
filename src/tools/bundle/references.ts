// Reads compiled code for the files that it names other than by a static import.
import { SCRIPT } from './paths.js';

export interface References {
  /** Given to `deploy` or `blocking`. */
  deployed: string[];
  /** Given to `import()`, `require` or `import.meta.resolve`. */
  imported: string[];
  required: string[];
  /** Paths that start at the module's own place. */
  beside: string[];
  /** Text that may be such a path, if there is a file of that name. */
  guessed: string[];
  /** Served from the working directory. */
  served: string[];
  /** Read from the working directory. */
  read: string[];
  /** Code that works out a name as it runs. */
  computed: string[];
}

const TEXT = /(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`$\\\n]*`)/.source;
const OWN_URL = String.raw`new URL\(\s*(${TEXT}),\s*import\.meta\.url\s*\)`;
const OWN_FOLDER = String.raw`(?:import\.meta\.dirname|__dirname)`;
const TEXTS = String.raw`((?:,\s*${TEXT})+)\s*\)`;
const JOINED = String.raw`\b(?:join|resolve)\(\s*${OWN_FOLDER}${TEXTS}`;
const DEPLOY = String.raw`\b(?:deploy|blocking)\(\s*`;
const SERVED = String.raw`(?<=\b(?:staticFiles|sendFile)\(\s*)(${TEXT})(?=\s*[,)])`;
const IMPORT = String.raw`(?<![\w$.])import\(\s*`;

const all = (pattern: string): RegExp => new RegExp(pattern, 'g');

export function referencesOf(code: string): References {
  const found = (pattern: string, within = code): string[] =>
    [...within.matchAll(all(pattern))].map((match) => match[1] ?? match[0]);
  const texts = (pattern: string, within = code): string[] => found(pattern, within).map(unquoted);
  const joined = (pattern: string): string[] =>
    found(pattern).map((parts) => `./${texts(TEXT, parts).join('/')}`);
  const urls = (pattern: string, within = code): string[] =>
    texts(pattern, within)
      .filter((url) => !/^(?:\w+:|\/)/.test(url))
      .map((url) => `./${decoded(url.replace(/[?#].*/, '')).replace(/^\.\//, '')}`);

  const known = String.raw`${OWN_URL}|${JOINED}|createRequire\(import\.meta\.url\)`;
  const ownPlace = found(
    String.raw`.{0,40}(?:import\.meta\.(?:url|filename)|${OWN_FOLDER}).{0,40}`,
    code.replace(all(known), '…'),
  );
  const relatives = texts(TEXT).filter((text) => /^\.\.?\/./.test(text));
  return {
    deployed: [...texts(String.raw`${DEPLOY}(${TEXT})\s*[,)]`), ...urls(DEPLOY + OWN_URL)],
    imported: texts(String.raw`(?:${IMPORT}|import\.meta\.resolve\(\s*)(${TEXT})\s*[,)]`),
    required: texts(
      String.raw`(?:\brequire\d*(?:\.resolve)?|createRequire\([^()]*\))\(\s*(${TEXT})\s*\)`,
    ),
    beside: [...urls(OWN_URL, code.replace(all(DEPLOY + OWN_URL), '')), ...joined(JOINED)],
    guessed:
      ownPlace.length === 0
        ? relatives.filter((text) => SCRIPT.test(text))
        : [
            ...relatives,
            ...joined(String.raw`\b(?:join|resolve)\(\s*[\w$.]+(?:\([\w$.()]*\))?${TEXTS}`),
            ...found(String.raw`\$\{[\w$.]+\}(/[\w./-]+)\x60`).map((path) => `.${path}`),
          ],
    served: texts(SERVED),
    read: texts(String.raw`\b(?:readFile|readdir|createReadStream)(?:Sync)?\(\s*(${TEXT})\s*[,)]`),
    computed: [
      ...ownPlace,
      ...found(String.raw`${IMPORT}(?!\s|${TEXT}\s*[,)]|new URL\().{0,60}`),
      ...found(String.raw`${DEPLOY}(?:\x60[^\x60]*\$\{|${TEXT}\s*\+).{0,60}`),
    ].map((line) => line.trim()),
  };
}

/** Replaces the paths of `served` with the expression that `to` gives, if any. */
export function replaceServed(code: string, to: (path: string) => string | undefined): string {
  return code.replace(all(SERVED), (text) => to(unquoted(text)) ?? text);
}

function unquoted(text: string): string {
  return text
    .slice(1, -1)
    .replace(/\\(?:x(\w{2})|u(\w{4})|u\{(\w+)\}|(.))/g, (_, byte, unit, point, plain) =>
      plain ? plain : String.fromCodePoint(Number.parseInt(byte ?? unit ?? point, 16) || 0xfffd),
    );
}

function decoded(url: string): string {
  try {
    return decodeURIComponent(url);
  } catch {
    return url;
  }
}

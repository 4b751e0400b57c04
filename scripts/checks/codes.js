// The catalogue of error codes and the docs' tables name the same codes, and the source uses each.
import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { filesUnder, root, src } from '../project.js';

const CATALOGUE = join(src, 'base/errors/codes.ts');
const read = (file) => readFileSync(file, 'utf8');
const cellsOf = (row) => row.split('|').map((cell) => cell.trim());

/** The codes in each column that is headed "Code". Those of a bare status need no entry. */
function codesOnPage(text) {
  return (text.match(/(?:^\|.*\n)+/gm) ?? []).flatMap((table) => {
    const [head, ...rows] = table.split('\n').map(cellsOf);
    const column = head.indexOf('Code');
    return rows.flatMap((row) => row[column]?.match(/(?<=`)(?!HTTP_\d)[A-Z]\w+(?=`)/g) ?? []);
  });
}

export default function checkCodes() {
  const listed = read(CATALOGUE).match(/(?<=\| ')\w+/g);
  const documented = new Map(
    filesUnder('docs')
      .filter((file) => file.endsWith('.md'))
      .flatMap((file) => codesOnPage(read(file)).map((code) => [code, relative(root, file)])),
  );
  const sources = filesUnder('src').filter((file) => file.endsWith('.ts') && file !== CATALOGUE);
  // The bridge sends its refusals in lower case.
  const quoted = sources.flatMap(
    (file) => read(file).match(/(?<=')(?:[A-Z]\w+|[a-z]+_\w+)(?=')/g) ?? [],
  );
  const words = new Set(quoted.map((word) => word.toUpperCase()));
  return [
    ...listed
      .filter((code) => !documented.has(code))
      .map((code) => `${code} is in no table of the docs`),
    ...listed.filter((code) => !words.has(code)).map((code) => `${code} is raised nowhere`),
    ...[...documented]
      .filter(([code]) => !listed.includes(code))
      .map(([code, page]) => `${page}: ${code} is not in ${relative(root, CATALOGUE)}`),
  ];
}

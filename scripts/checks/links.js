// Every relative link of the docs leads to a file, and to a heading if it names one.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { filesUnder, root } from '../project.js';

const proseOf = (page) => readFileSync(page, 'utf8').replace(/^```.*?^```/gms, '');

const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

export default function checkLinks() {
  return [join(root, 'README.md'), ...filesUnder('docs'), ...filesUnder('examples')]
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)]
        .filter(([, path, anchor]) => {
          const target = path ? join(dirname(page), path) : page;
          return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
        })
        .map(([link]) => `${relative(root, page)}: ${link.slice(1)} leads nowhere`),
    );
}

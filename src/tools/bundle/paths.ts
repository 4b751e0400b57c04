import { isAbsolute, relative, sep } from 'node:path';

/** The user's files, laid out as in the project. */
export const FILES = 'app/files';
export const CODE = 'app/code';
export const PACKAGES = 'app/node_modules';

export const SCRIPT = /\.(?:[cm]?[jt]s|[jt]sx)$/;
export const TYPESCRIPT = /\.(?:[cm]?ts|[jt]sx)$/;
export const TOOLKIT_NAME = /^verticle(?:\/|$)/;

export const isPath = (specifier: string): boolean =>
  /^(?:\.\.?(?:\/|$)|file:)/.test(specifier) || isAbsolute(specifier);

export const slashed = (path: string): string => path.split(sep).join('/');

/** A path as the user would write it. */
export const shown = (path: string): string => relative('.', path) || '.';

export function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

/** `@scope/name` of `@scope/name/part.js`. */
export const packageNameOf = (specifier: string): string =>
  specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');

import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { copyFile, open, readFile, rename, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { holdFile } from '../../core/runtime/index.js';
import { type Request, toPath } from '../../io/http/index.js';
import { abandoned, type FilePart, type FormOptions, formParts } from './form-parts.js';

export interface Form {
  /** Each text field's first value. */
  readonly fields: Readonly<Record<string, string | undefined>>;
  /** Every value of a text field. */
  values(name: string): string[];
  readonly files: readonly UploadedFile[];
  /** Fields and files by name, in the order sent. */
  readonly entries: readonly (readonly [string, string | UploadedFile])[];
}

/** A file of a form, saved under a random name. It is deleted when the response is over, unless moved. */
export class UploadedFile {
  /** Of its field. */
  readonly name: string;
  /** As the client names it, without any folder. Show it, but never make a path of it. */
  readonly fileName: string;
  /** As the client claims. */
  readonly type: string;
  readonly size: number;
  #path: string;

  /** @internal */
  constructor({ name, fileName, type }: FilePart, path: string, size: number) {
    this.name = name;
    this.fileName = fileName;
    this.type = type;
    this.size = size;
    this.#path = path;
  }

  get path(): string {
    return this.#path;
  }

  bytes(): Promise<Buffer> {
    return readFile(this.#path);
  }

  stream(): Readable {
    return createReadStream(this.#path);
  }

  /** Keeps the file, in place of any at `path`. It appears there whole or not at all. */
  async moveTo(path: string | URL): Promise<void> {
    const target = toPath(path);
    await rename(this.#path, target).catch(async (error) => {
      if (error.code !== 'EXDEV') throw error;
      const partial = `${target}.${randomUUID()}`;
      try {
        await copyFile(this.#path, partial);
        await rename(partial, target);
      } finally {
        await remove(partial);
      }
      await remove(this.#path);
    });
    this.#path = target;
  }
}

const FORM = Symbol('verticle.form');

/** Reads a URL-encoded or multipart form. A later call gives the same form. */
export function readForm(req: Request, options: FormOptions = {}): Promise<Form> {
  req.locals[FORM] ??= collect(req, options);
  return req.locals[FORM] as Promise<Form>;
}

async function collect(req: Request, options: FormOptions): Promise<Form> {
  const directory = toPath(options.tempDirectory ?? tmpdir());
  const removals: (() => Promise<void>)[] = [];
  let over = false;
  const removeAll = (): Promise<unknown> => {
    over = true;
    return Promise.all(removals.splice(0).map((removal) => removal()));
  };
  const save = async (part: FilePart): Promise<UploadedFile> => {
    const path = join(directory, `verticle-upload-${randomUUID()}`);
    const letGo = holdFile(req.exchange.server.ctx, path);
    const handle = await open(path, 'wx', 0o600).catch((error) => {
      letGo();
      throw error;
    });
    removals.push(() => remove(path).then(letGo));
    const sink = handle.createWriteStream();
    if (over) part.stream.destroy(abandoned());
    await pipeline(part.stream, sink);
    return new UploadedFile(part, path, sink.bytesWritten);
  };
  req.exchange.onDone(() => void removeAll());

  const entries: [string, string | UploadedFile][] = [];
  const fields: Record<string, string | undefined> = Object.create(null);
  try {
    for await (const part of formParts(req, options)) {
      if (part.kind === 'field') {
        fields[part.name] ??= part.value;
        entries.push([part.name, part.value]);
      } else {
        const file = await save(part);
        // A browser sends this for a file input that was left empty.
        if (file.fileName !== '' || file.size > 0) entries.push([part.name, file]);
      }
    }
  } catch (error) {
    await removeAll();
    throw error;
  }
  return {
    fields,
    entries,
    files: entries.flatMap(([, value]) => (typeof value === 'string' ? [] : value)),
    values: (name) =>
      entries.flatMap(([key, value]) => (key === name && typeof value === 'string' ? value : [])),
  };
}

function remove(path: string): Promise<void> {
  return unlink(path).catch(() => undefined);
}

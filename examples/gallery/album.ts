import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { HttpError, type UploadedFile, type User } from 'verticle/web';

export interface Picture {
  id: string;
  file: string;
  title: string;
  author: { id: string; name: string };
  addedAt: number;
}

const MAX_PICTURES = 500;

/** By the first bytes, because a client can claim any type and any name. */
const SIGNATURES = {
  png: /^\x89PNG\r\n/,
  jpg: /^\xff\xd8\xff/,
  gif: /^GIF8[79]a/,
  webp: /^RIFF.{4}WEBP/s,
};

/** Pictures and their captions in a folder, which all instances share. */
export async function openAlbum(directory: string) {
  const pictures = join(directory, 'pictures');
  const captions = join(directory, 'captions');
  const incoming = join(directory, 'incoming');
  for (const folder of [pictures, captions, incoming]) await mkdir(folder, { recursive: true });

  async function find(id: string): Promise<Picture | undefined> {
    try {
      return JSON.parse(await readFile(join(captions, id), 'utf8'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  async function list(): Promise<Picture[]> {
    const found = await Promise.all((await readdir(captions)).map(find));
    return found.filter((picture) => picture !== undefined).sort((a, b) => b.addedAt - a.addedAt);
  }

  async function add(upload: UploadedFile, user: User): Promise<Picture> {
    const start = (await upload.bytes()).toString('latin1', 0, 12);
    const [extension] = Object.entries(SIGNATURES).find(([, bytes]) => bytes.test(start)) ?? [];
    if (!extension) throw new HttpError(415, `${upload.fileName} is no PNG, JPEG, GIF or WebP.`);
    if ((await readdir(captions)).length >= MAX_PICTURES) {
      throw new HttpError(507, 'The gallery is full. Remove a picture first.');
    }
    const id = randomUUID();
    const picture = {
      id,
      file: `${id}.${extension}`,
      title: upload.fileName.replace(/\.\w+$/, '').slice(0, 80) || 'Untitled',
      author: { id: user.id, name: String(user.claims.name) },
      addedAt: Date.now(),
    };
    await upload.moveTo(join(pictures, picture.file));
    // Renamed into place, so that another instance never reads half of it.
    await writeFile(join(incoming, id), JSON.stringify(picture));
    await rename(join(incoming, id), join(captions, id));
    return picture;
  }

  async function remove(id: string, user: User): Promise<void> {
    const picture = await find(id);
    if (!picture) throw new HttpError(404, 'There is no such picture.');
    if (picture.author.id !== user.id) throw new HttpError(403, 'Only its author may remove it.');
    await rm(join(captions, id), { force: true });
    await rm(join(pictures, picture.file), { force: true });
  }

  return { pictures, incoming, list, add, remove };
}

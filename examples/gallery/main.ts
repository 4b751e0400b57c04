import { randomUUID } from 'node:crypto';
import { type Context, createUser } from 'verticle';
import { serveHttp, type TlsOptions, websocket } from 'verticle/http';
import {
  accessLog,
  createSessions,
  csrf,
  HttpError,
  type Request,
  Router,
  rateLimit,
  securityHeaders,
  staticFiles,
  timeout,
  UploadedFile,
  type User,
  validate,
} from 'verticle/web';
import { z } from 'zod';
import { openAlbum } from './album.ts';

const CHANGES = 'gallery.changes';
const YEAR = 365 * 24 * 60 * 60 * 1000;

export default async function (ctx: Context<{ directory?: string; tls?: TlsOptions }>) {
  const album = await openAlbum(ctx.config.directory ?? '.cache/gallery');
  const sessions = createSessions(ctx);

  const signIn = validate(
    { body: z.object({ name: z.string().trim().min(1).max(40) }) },
    async ({ body }, req, res) => {
      const session = await sessions.load(req, res);
      await session.login(createUser({ id: randomUUID(), claims: body }));
      return visitorOf(req);
    },
  );

  const upload = validate(
    {
      body: z.object({ picture: z.instanceof(UploadedFile) }),
      form: { maxFiles: 1, maxFileBytes: 8 * 1024 * 1024, tempDirectory: album.incoming },
    },
    async ({ body }, req, res) => {
      const picture = await album.add(body.picture, userOf(req));
      await ctx.bus.publish(CHANGES, { added: picture });
      res.status(201);
      return picture;
    },
  );

  const remove = validate({ params: z.object({ id: z.uuid() }) }, async ({ params }, req) => {
    await album.remove(params.id, userOf(req));
    await ctx.bus.publish(CHANGES, { removed: params.id });
  });

  const api = new Router()
    .use(csrf(), timeout(60_000), sessions.identify)
    .get('/session', visitorOf)
    .post('/session', rateLimit(ctx, { limit: 20 }), signIn)
    .delete('/session', async (req, res) => (await sessions.load(req, res)).end())
    .get('/pictures', album.list)
    .post(
      '/pictures',
      (req, _res, next) => userOf(req) && next(),
      rateLimit(ctx, { limit: 60 }),
      upload,
    )
    .delete('/pictures/:id', remove);

  const live = websocket(ctx, async (socket) => {
    await socket.subscribe(CHANGES);
    await socket.send(JSON.stringify({ instance: ctx.instance + 1, instances: ctx.instances }));
  });

  const router = new Router()
    .use(accessLog(ctx), securityHeaders())
    .mount('/api', api)
    .get('/live', live)
    .mount('/pictures', staticFiles(album.pictures, { maxAge: YEAR, immutable: true }))
    .mount('/', staticFiles(new URL('./public', import.meta.url)));

  await serveHttp(ctx, { tls: ctx.config.tls, compression: true }, router);
}

function visitorOf({ user }: Request) {
  return user ? { id: user.id, name: user.claims.name } : null;
}

function userOf({ user }: Request): User {
  if (user) return user;
  throw new HttpError(401, 'Enter your name first.');
}

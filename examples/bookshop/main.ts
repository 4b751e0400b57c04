import type { Context } from 'verticle';
import { backend } from './generated/server.js';

export default async function (ctx: Context) {
  await backend.serve(ctx, { admin: true, allowAnonymous: true });
}

import { authorize } from 'verticle/auth';
import { createHttpClient } from 'verticle/http';

export default async function (ctx) {
  const http = await createHttpClient(ctx);
  ctx.bus.consumer('report', async ({ user, body }) => {
    await authorize(user, { anyOf: ['finance:year-report', { group: 'board' }] });
    return (await http.get(body.url, { onBehalfOf: user })).text();
  });
}

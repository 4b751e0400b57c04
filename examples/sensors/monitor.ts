import type { Context } from 'verticle';
import { address } from 'verticle/address';
import { z } from 'zod';

const MAX_DEVICES = 24;
const MAX_POINTS = 120;

// Devices and browsers are both outside the system, so what they send is checked.
const reading = address('sensors.reading', {
  request: z.object({ celsius: z.number().min(-100).max(1000), fan: z.boolean().optional() }),
});
const fan = address('sensors.fan', { request: z.object({ device: z.string(), on: z.boolean() }) });

interface Point {
  device: string;
  time: number;
  celsius: number;
  fan?: boolean | undefined;
}

/** Stamps each reading and keeps the latest, and turns a click into a command. */
export default function (ctx: Context) {
  const history = new Map<string, Point[]>();

  ctx.bus.consumer(reading, async ({ body, headers }) => {
    const point = { device: headers.device as string, time: Date.now(), ...body };
    const points = history.get(point.device);
    if (!points && history.size >= MAX_DEVICES) {
      ctx.log.warn(`No room for a chart of ${point.device}: ${MAX_DEVICES} devices have one`);
      return;
    }
    history.set(point.device, [...(points ?? []), point].slice(-MAX_POINTS));
    await ctx.bus.publish('sensors.point', point);
  });

  ctx.bus.consumer('sensors.history', () => [...history.values()].flat());

  ctx.bus.consumer(fan, async (message) => {
    const { device, on } = message.body;
    if (!history.has(device)) message.fail(404, 'No such device has reported.');
    else await ctx.bus.request('sensors.command', { fan: on }, { headers: { device } });
  });
}

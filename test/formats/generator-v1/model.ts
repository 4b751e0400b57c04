import { entity, field, model, parent } from 'verticle/model';
import { z } from 'zod';

const Sample = entity({
  fields: {
    aboveId: parent('Sample', { nullable: true }),
    text: field(z.string().max(9), { unique: true }),
    kind: field(z.enum(['a', 'b']), { findBy: true }),
    count: z.int(),
    share: z.number(),
    done: z.boolean(),
    when: z.date(),
    parts: z.array(z.object({ at: z.date() })),
    absent: z.string().nullish(),
    empty: z.string().nullish(),
  },
});

export default model({ name: 'sample', entities: { Sample } });

// After a change here, run: npm run generate
import { entity, model } from 'verticle/model';
import { z } from 'zod';

const Note = entity({
  fields: { text: z.string().min(1).max(280) },
});

export default model({ name: 'notes', entities: { Note } });

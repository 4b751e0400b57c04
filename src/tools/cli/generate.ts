import { VerticleError } from '../../base/errors/index.js';
import type { GenerateOptions } from '../codegen/index.js';

const MAX_LISTED = 20;

export async function generateCode(model: string, options: GenerateOptions): Promise<void> {
  const { generate } = await import('../codegen/index.js');
  const { changed, yours } = await generate(model, options);
  if (changed.length === 0) console.log(`${options.out} is up to date.`);
  else if (options.check) {
    const message = `The generated code is stale:\n${listed(changed)}\nRun this again without --check.`;
    throw new VerticleError('STALE_OUTPUT', message);
  } else {
    console.log(`Generated ${options.out}: ${changed.length} changed.`);
    if (yours.length > 0) console.log(`New, and yours to edit:\n${listed(yours)}`);
  }
}

function listed(files: string[]): string {
  const more = files.length > MAX_LISTED ? [`and ${files.length - MAX_LISTED} more`] : [];
  return [...files.slice(0, MAX_LISTED), ...more].map((file) => `  ${file}`).join('\n');
}

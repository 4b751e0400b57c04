import { BOUNDS, type Series } from './series.js';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** The text format of Prometheus. Series of one name must be next to each other. */
export function toPrometheusText(all: Series[]): string {
  const lines: string[] = [];
  for (const [at, { name, help, kind, labels, value, buckets }] of all.entries()) {
    if (name !== all[at - 1]?.name) {
      lines.push(`# HELP ${name} ${escaped(help)}`, `# TYPE ${name} ${kind}`);
    }
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${escaped(text).replaceAll('"', '\\"')}"`,
    );
    const line = (suffix: string, figure: number, ...more: string[]): void => {
      const inside = [...pairs, ...more].join(',');
      lines.push(`${name}${suffix}${inside && `{${inside}}`} ${figure}`);
    };
    if (!buckets) {
      line('', value);
      continue;
    }
    let count = 0;
    buckets.forEach((inBucket, index) => {
      count += inBucket;
      line('_bucket', count, `le="${BOUNDS[index] ?? '+Inf'}"`);
    });
    line('_sum', value);
    line('_count', count);
  }
  return `${lines.join('\n')}\n`;
}

function escaped(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
}

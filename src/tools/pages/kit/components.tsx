// What all three pages are built from. Data only ever becomes text and attributes, never markup.
import type { ComponentChildren as Children, VNode } from 'preact';

/** A colour by its meaning. The element and all inside it can use it as `--tone`. */
export type Tone = 'accent' | 'info' | 'good' | 'warn' | 'bad' | 'quiet';

export function Badge({ tone, children }: { tone?: Tone; children: Children }): VNode {
  return <span class={`badge ${tone ?? 'quiet'}`}>{children}</span>;
}

export function Field({ label, children }: { label: string; children: Children }): VNode {
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is among the children
    <label class="field">
      <span class="label">{label}</span>
      {children}
    </label>
  );
}

interface PanelProps {
  id?: string;
  title: string;
  /** Stands at the far end of the title's line. */
  aside?: Children;
  children: Children;
}

export function Panel({ id, title, aside, children }: PanelProps): VNode {
  return (
    <section id={id} class="card panel" aria-label={title}>
      <header class="row">
        <h2 class="grow">{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export type Column<Row> = [title: Children, cell: (row: Row) => Children];

interface TableProps<Row> {
  columns: Column<Row>[];
  rows: Row[];
  /** A key lets a row keep what is open or focused in it when the rows change. */
  attributesOf: (row: Row) => { key: string | number } & Record<`data-${string}`, unknown>;
}

export function Table<Row>({ columns, rows, attributesOf }: TableProps<Row>): VNode {
  return (
    <table>
      <thead>
        <tr>
          {columns.map(([title]) => (
            <th scope="col">{title}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr {...attributesOf(row)}>
            {columns.map(([, cell]) => (
              <td>{cell(row)}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** The options of a select, from each value to its text. */
export const optionsOf = (texts: Record<string, string>): VNode[] =>
  Object.entries(texts).map(([value, text]) => <option value={value}>{text}</option>);

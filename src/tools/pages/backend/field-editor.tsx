import type { VNode } from 'preact';
import { hintsOf, type Property, type Schema, sampleOf, titleOf } from './openapi.js';

/** A field as it is being edited. Empty text, null and absent are three things, so it says which. */
export interface Draft {
  state: string;
  text: string;
}

/** How the values of a type are shown as text, and read from it. `read` throws what is wrong. */
interface Codec {
  write(value: unknown, schema: Schema): string;
  read(text: string): unknown;
}

const CODECS = {
  text: { write: (value, schema) => `${value ?? schema.enum?.[0] ?? ''}`, read: String },
  checkbox: { write: (value) => `${value === true}`, read: (text) => text === 'true' },
  // Typed as text: a browser's number field drops a comma, and changes under the mouse wheel.
  number: {
    write: (value) => `${value ?? ''}`,
    read(text) {
      if (text.trim() && Number.isFinite(Number(text))) return Number(text);
      throw new Error('Enter a number, such as 12 or 1.5.');
    },
  },
  'datetime-local': {
    write(value) {
      if (!value) return '';
      const date = new Date(`${value}`);
      return new Date(+date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
    },
    read: (text) => text && new Date(text).toISOString(),
  },
  json: {
    write: (value, schema) =>
      JSON.stringify(value ?? (schema.items ? [] : sampleOf(schema)), null, 2),
    read: (text) => JSON.parse(text),
  },
} satisfies Record<string, Codec>;

function kindOf({ type, format }: Schema): keyof typeof CODECS {
  if (type === 'string') return format === 'date-time' ? 'datetime-local' : 'text';
  if (type === 'object' || type === 'array') return 'json';
  return type === 'boolean' ? 'checkbox' : 'number';
}

function statesOf({ schema, required }: Property): string[] {
  const optional = !required && schema.default === undefined;
  return ['Set', ...(schema.nullable ? ['Null'] : []), ...(optional ? ['Not set'] : [])];
}

export function draftOf(field: Property, value: unknown = field.schema.default): Draft {
  const state = value === undefined ? statesOf(field).at(-1) : value === null ? 'Null' : 'Set';
  return { state: `${state}`, text: CODECS[kindOf(field.schema)].write(value, field.schema) };
}

export function readDraft({ schema }: Property, { state, text }: Draft): unknown {
  if (state === 'Set') return CODECS[kindOf(schema)].read(text);
  return state === 'Null' ? null : undefined;
}

interface Props {
  field: Property;
  /** As it was when the form opened. */
  stored: Draft;
  draft: Draft | undefined;
  error: string;
  onEdit: (draft: Draft) => void;
}

export function FieldEditor({ field, stored, draft = stored, error, onEdit }: Props): VNode {
  const { name, schema } = field;
  const [id, kind, states] = [`field-${name}`, kindOf(schema), statesOf(field)];
  const onInput = ({ target }: Event): void => {
    const { value, checked } = target as HTMLInputElement;
    onEdit({ state: 'Set', text: kind === 'checkbox' ? `${checked}` : value });
  };
  const common = { id, onInput, 'aria-invalid': error !== '', 'aria-describedby': `${id}-error` };
  const control = (): VNode => {
    if (kind === 'checkbox')
      return <input type={kind} checked={draft.text === 'true'} {...common} />;
    if (schema.enum) {
      // No value looks chosen while there is none, or the first could not be picked.
      const options = schema.enum.map((value) => <option value={`${value}`}>{`${value}`}</option>);
      return (
        <select value={draft.state === 'Set' ? draft.text : ''} {...common}>
          {options}
        </select>
      );
    }
    if (kind === 'datetime-local')
      return <input type={kind} step={1} value={draft.text} {...common} />;
    const lines = stored.text.split('\n').length;
    if (kind !== 'json' && lines === 1 && (schema.maxLength ?? 0) <= 255)
      return <input value={draft.text} {...common} />;
    return <textarea rows={Math.min(8, lines + 2)} value={draft.text} {...common} />;
  };
  return (
    <div class="field">
      <p>
        <label class="label" for={id}>
          {titleOf(name)}
        </label>{' '}
        <span class="note">{hintsOf(schema)}</span>
      </p>
      <div class="row control">
        {control()}
        {states.length > 1 && (
          <select
            aria-label={`State of ${name}`}
            value={draft.state}
            onInput={(event) => onEdit({ ...draft, state: event.currentTarget.value })}
          >
            {states.map((state) => (
              <option>{state}</option>
            ))}
          </select>
        )}
      </div>
      {error && (
        <p id={`${id}-error`} class="bad">
          {error}
        </p>
      )}
    </div>
  );
}

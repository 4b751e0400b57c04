import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Draft, draftOf, FieldEditor, readDraft } from './field-editor.js';
import { type Reply, type Row, useBackend } from './frame.js';
import { type Entity, fieldsOf, type Property } from './openapi.js';
import { type DialogEvents, WriteDialog } from './write-dialog.js';

/** Edits `row`, or creates one that starts from it if it has no id. */
export function RowForm({
  entity,
  row,
  ...events
}: { entity: Entity; row: Partial<Row> } & DialogEvents): VNode {
  const call = useBackend();
  const [drafts, setDrafts] = useState(new Map<string, Draft>());
  const [errors, setErrors] = useState<[path: string, text: string][]>([]);
  const isNew = row.id === undefined;
  const fields = fieldsOf(entity).filter(({ name }) => isNew || !entity.readOnly?.includes(name));
  const values = new Map(Object.entries(row));
  const storedOf = (field: Property): Draft => draftOf(field, values.get(field.name));
  const isAbout = (name: string, path: string): boolean => path.split('.')[0] === name;

  const update = async (changes: Map<string, unknown>): Promise<Reply> => {
    const path = `${entity.path}/${row.id}`;
    const cleared = fields.filter(
      ({ name }) => changes.has(name) && changes.get(name) === undefined,
    );
    if (!cleared.some(({ schema }) => schema.nullable)) {
      const patch = Object.fromEntries([...changes].map(([name, value]) => [name, value ?? null]));
      return call('PATCH', path, JSON.stringify(patch));
    }
    // In a patch null clears a field, unless the field can hold null. That takes the whole row,
    // which is read again so that what others have changed meanwhile stays.
    const put = (whole: object): Promise<Reply> =>
      call('PUT', path, JSON.stringify({ ...whole, ...Object.fromEntries(changes) }));
    if (!entity.operations.includes('get')) return put(row);
    const fresh = await call('GET', path);
    return fresh.body.error ? fresh : put(fresh.body.data);
  };
  const send = async (): Promise<Reply> => {
    const changes = new Map<string, unknown>();
    for (const field of fields.filter(({ name }) => isNew || drafts.has(name))) {
      try {
        changes.set(field.name, readDraft(field, drafts.get(field.name) ?? storedOf(field)));
      } catch (error) {
        const { message } = error as Error;
        return { status: 0, body: { error: { message, fields: { [field.name]: message } } } };
      }
    }
    return isNew
      ? call('POST', entity.path, JSON.stringify(Object.fromEntries(changes)))
      : update(changes);
  };
  const save = async (): Promise<Reply> => {
    const reply = await send();
    const wrong = Object.entries(reply.body.error?.fields ?? {});
    setErrors(wrong);
    const isMarked = fields.some(({ name }) => wrong.some(([path]) => isAbout(name, path)));
    return isMarked
      ? { ...reply, body: { error: { message: 'Correct the marked fields.' } } }
      : reply;
  };

  const editors = fields.map((field) => {
    const { name } = field;
    const own = errors.filter(([path]) => isAbout(name, path));
    const error = own.map(([path, text]) => (path === name ? text : `${path}: ${text}`)).join('; ');
    const onEdit = (draft: Draft): void => {
      setDrafts(new Map(drafts).set(name, draft));
      setErrors(errors.filter((it) => !own.includes(it)));
    };
    return (
      <FieldEditor
        stored={storedOf(field)}
        draft={drafts.get(name)}
        {...{ field, error, onEdit }}
      />
    );
  });
  const title = isNew ? `New ${entity.name}` : `${entity.name} ${row.id}`;
  return (
    <WriteDialog
      title={title}
      action="Save"
      success={`${entity.name} saved`}
      write={save}
      {...events}
    >
      {editors}
    </WriteDialog>
  );
}

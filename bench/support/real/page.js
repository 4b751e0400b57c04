// The HTML page, the same for every contender that runs JavaScript.
const ENTITIES = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#x27;' };

const escapeHtml = (text) => text.replace(/[&<>"']/g, (mark) => ENTITIES[mark]);

export function pageOf(notes, escaped = escapeHtml) {
  let lines = '';
  for (const { id, text } of notes) lines += `<tr><td>${id}</td><td>${escaped(text)}</td></tr>`;
  return `<!doctype html><title>Notes</title><table>${lines}</table>`;
}

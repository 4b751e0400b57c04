// Arbitrary bodies of HTTP/1.1 messages, and damage to them, for the comparisons with node:http.
import fc from 'fast-check';

const pick = fc.constantFrom;

/** Pairs of the header that frames a body, and that body. `forged` is a message to hide in some. */
export function framedBodies(forged, ...codings) {
  const payload = fc.oneof(
    fc.string({ minLength: 1, maxLength: 20 }),
    pick(forged, '0\r\n\r\n', '\r\n', '\xff\x00'),
  );
  const chunk = fc
    .tuple(
      payload,
      pick('', '0', '0'.repeat(16)),
      pick('', '', ';a', ';a="b c"', ' ; a = b', ';a="\\""'),
    )
    .map(
      ([data, pad, extension]) => `${pad}${data.length.toString(16)}${extension}\r\n${data}\r\n`,
    );
  return [
    fc
      .tuple(pick('Content-Length: ', 'content-length:', 'CONTENT-LENGTH:  0'), payload)
      .map(([name, data]) => [`${name}${data.length}\r\n`, data]),
    fc
      .tuple(
        pick('chunked', 'Chunked', ...codings),
        fc.array(chunk, { maxLength: 3 }),
        pick('', 'Sum: 1\r\n'),
      )
      .map(([coding, chunks, trailer]) => [
        `Transfer-Encoding: ${coding}\r\n`,
        `${chunks.join('')}0\r\n${trailer}\r\n`,
      ]),
  ];
}

/** Up to three edits. `splinters` are further texts to put in. */
export function editsWith(...splinters) {
  const insert = fc.oneof(
    pick('', '\r\n', '0x', ...'\r\n \t\0\x0b\xa0:;,"\\+-01f'),
    pick(
      'Content-Length: 5\r\n',
      'Content-Length: 0\r\n',
      'Transfer-Encoding: chunked\r\n',
      'Transfer-Encoding: identity\r\n',
      'Transfer-Encoding:\r\n',
      'Connection: close\r\n',
      ', chunked',
      '0\r\n\r\n',
      ...splinters,
    ),
    fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code)),
  );
  const edit = fc.record({ at: fc.nat(), snap: fc.boolean(), remove: fc.nat(2), insert });
  return fc.array(edit, { minLength: 1, maxLength: 3 });
}

export function applyEdit(text, { at, snap, remove, insert }) {
  // Half of the edits go to the start of a line, where they can make a whole header.
  const anywhere = at % (text.length + 1);
  const place = snap ? text.lastIndexOf('\n', anywhere) + 1 : anywhere;
  return text.slice(0, place) + insert + text.slice(place + (snap ? 0 : remove));
}

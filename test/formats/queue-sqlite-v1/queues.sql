CREATE TABLE queue_format (version integer not null);
CREATE TABLE queue_jobs (
  position integer primary key autoincrement,
  queue text not null,
  id text not null,
  content text not null,
  added_at integer not null,
  state text not null,
  due_at integer not null,
  failures integer not null default 0,
  deliveries integer not null default 0,
  error text
);
CREATE INDEX queue_jobs_due on queue_jobs (queue, due_at) where state <> 'dead';
CREATE INDEX queue_jobs_dead on queue_jobs (queue, position) where state = 'dead';
CREATE INDEX queue_jobs_dead_ids on queue_jobs (queue, id) where state = 'dead';
CREATE TABLE queue_ids (
  queue text not null,
  id text not null,
  until integer not null,
  primary key (queue, id)
) without rowid;
CREATE INDEX queue_ids_until on queue_ids (until);
insert into queue_format values (1);
insert into queue_jobs values (1, '"bills"', '"dead"', '{"body":{"n":0}}', 1700000000000, 'dead', 1700000000000, 1, 1, '"No such card"');
insert into queue_jobs values (2, '"bills"', '"waiting"', '~{"body":{"n":["bigint","1"],"at":["date",5]},"headers":{"a":"1"},"user":{"id":"reader","authorities":["array",["read"]]}}', 1700000000000, 'waiting', 1700000000000, 0, 0, null);
insert into queue_jobs values (3, '"bills"', '"delayed"', '{"body":"later"}', 1700000000000, 'waiting', 1700000000000, 0, 0, null);
insert into queue_ids values ('"bills"', '"dead"', 1700000000000);
insert into queue_ids values ('"bills"', '"waiting"', 1700000000000);
insert into queue_ids values ('"bills"', '"delayed"', 1700000000000);

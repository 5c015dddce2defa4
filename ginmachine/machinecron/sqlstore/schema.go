package sqlstore

const formatVersion = 1

// ddl creates the tables of format version 1. Times are milliseconds since 1970.
//
// A row of cron_fences is a job's fence: it has the token of the job's open run, and
// Complete writes the time of completion there. It is apart from the job's row in
// cron_jobs, which each renewal of the lease changes. At REPEATABLE READ or above,
// a job's long transaction could not write to a row that has changed since it began.
//
// last_run and last_key are the latest seq that the job has used in cron_runs and
// cron_keys. In cron_keys, the row for a run's ID has no seq.
const ddl = `CREATE TABLE IF NOT EXISTS cron_format (
	version bigint NOT NULL PRIMARY KEY
);
CREATE TABLE IF NOT EXISTS cron_jobs (
	job text NOT NULL PRIMARY KEY,
	ledger text NOT NULL DEFAULT '',
	owner text NOT NULL DEFAULT '',
	lease_ends bigint NOT NULL DEFAULT 0,
	last_run bigint NOT NULL DEFAULT 0,
	last_key bigint NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS cron_fences (
	job text NOT NULL PRIMARY KEY,
	token text NOT NULL DEFAULT '',
	run_id text NOT NULL DEFAULT '',
	completed_at bigint NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS cron_runs (
	job text NOT NULL,
	seq bigint NOT NULL,
	run_id text NOT NULL,
	record text NOT NULL,
	result text NOT NULL,
	PRIMARY KEY (job, seq)
);
CREATE TABLE IF NOT EXISTS cron_keys (
	job text NOT NULL,
	name text NOT NULL,
	seq bigint,
	record text NOT NULL,
	expires bigint NOT NULL,
	PRIMARY KEY (job, name)
);
CREATE INDEX IF NOT EXISTS cron_keys_by_expiry ON cron_keys (job, expires);
CREATE INDEX IF NOT EXISTS cron_keys_by_seq ON cron_keys (job, seq);
INSERT INTO cron_format (version) SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM cron_format);
`

// columnsOf has the columns of each table. They tell our tables from an app's own of the same name.
var columnsOf = map[string][]string{
	"cron_format": {"version"},
	"cron_jobs":   {"job", "ledger", "owner", "lease_ends", "last_run", "last_key"},
	"cron_fences": {"job", "token", "run_id", "completed_at"},
	"cron_runs":   {"job", "seq", "run_id", "record", "result"},
	"cron_keys":   {"job", "name", "seq", "record", "expires"},
}

const selectVersion = `SELECT coalesce(max(version), 0) FROM cron_format`

// probeWrites adds a row to each table that grows with every run, and deletes it
// again in the same transaction. A full disk can refuse a new row while it still
// allows an update. No job has the empty name, and {id} keeps concurrent probes apart.
const probeWrites = `
	INSERT INTO cron_runs (job, seq, run_id, record, result) VALUES ('', {id}, '', '', '');
	INSERT INTO cron_keys (job, name, record, expires) VALUES ('', CAST({id} AS text), '', 0);
	DELETE FROM cron_runs WHERE job = '' AND seq = {id};
	DELETE FROM cron_keys WHERE job = '' AND name = CAST({id} AS text)`

// restoreFences gives each job a fence again, in case only cron_fences was dropped.
// No run can begin without its job's fence.
const restoreFences = `INSERT INTO cron_fences (job) SELECT job FROM cron_jobs WHERE job NOT IN (SELECT job FROM cron_fences)`

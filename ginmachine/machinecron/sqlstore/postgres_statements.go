package sqlstore

import (
	_ "embed"
	"strings"
)

// Each operation is a single statement. So it takes one round trip, and a replica
// that freezes cannot be in the middle of one, holding locks. A statement skips a
// job whose row is locked, so that one job cannot hold up the rest of its batch.
var (
	//go:embed postgres_load.sql
	postgresLoad string
	//go:embed postgres_commit.sql
	postgresCommit string
	//go:embed postgres_prune.sql
	postgresPrune string
	//go:embed postgres_renew.sql
	postgresRenew string
)

const postgresNow = `(extract(epoch FROM statement_timestamp()) * 1000)::bigint`

// postgresStatements have the schema in front of each table's name. They cannot rely
// on the search_path, which a job may change in its transaction, or on a pooled connection.
type postgresStatements struct {
	schema                  string // quoted where it needs that
	columns, version, probe string
	load, commit, prune     string
	addJobs, renew          string
	complete                string
}

func newPostgresStatements(schema string, t tables) *postgresStatements {
	in := strings.NewReplacer("cron_", schema+"."+t.prefix+"cron_", "{now}", postgresNow).Replace
	return &postgresStatements{
		schema:  schema,
		load:    in(postgresLoad),
		commit:  in(postgresCommit),
		prune:   in(postgresPrune),
		renew:   in(postgresRenew),
		version: in(selectVersion),
		probe:   in(strings.ReplaceAll(probeWrites, "{id}", "txid_current()")),
		columns: `
			SELECT name, attname FROM json_array_elements_text($1::text::json) AS name
			JOIN pg_attribute ON attrelid = to_regclass($2::text || '.' || name)`,
		addJobs: in(`
			WITH added AS (
				INSERT INTO cron_jobs (job) SELECT json_array_elements_text($1::text::json) ORDER BY 1 ON CONFLICT DO NOTHING RETURNING job
			)
			INSERT INTO cron_fences (job) SELECT job FROM added
			ON CONFLICT (job) DO UPDATE SET token = '', run_id = '', completed_at = 0`),
		// This runs in the job's transaction, and must abort it if the fence refuses.
		//
		// Plain SQL cannot raise an error, so it casts a message to a number instead.
		// It is an upsert because that reads no table. At SERIALIZABLE, a read would
		// make the transactions of different jobs abort each other.
		//
		// The setting machinecron.completed lasts until the transaction ends. It tells a
		// second call in this transaction, which is allowed, from one in a later transaction.
		complete: in(`
			INSERT INTO cron_fences AS fence (job, completed_at) VALUES ('{job}', {now})
			ON CONFLICT (job) DO UPDATE SET completed_at = CAST(CASE
				WHEN fence.token = '{token}' AND fence.completed_at > 0 AND current_setting('machinecron.completed', true) IS DISTINCT FROM '{token}'
				THEN 'the run has completed before' ELSE excluded.completed_at::text END AS bigint)
			RETURNING CAST(CASE WHEN fence.token = '{token}' THEN '1' ELSE 'the run has lost its lease' END AS integer),
				set_config('machinecron.completed', '{token}', true)`),
	}
}
